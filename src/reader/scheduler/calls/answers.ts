import { messageOf, QueueReaderError } from '../../../errors.js';
import type { ReaderCounts } from '../../../reader-status.js';
import { isThenable } from '../../core/callbacks.js';
import { LazyMessageContext } from '../../core/context.js';
import type { Delivery } from '../../core/delivery.js';
import { discarded, discardOn } from '../../core/options.js';
import { type Answer, FINISHED, isOutcome, type Outcome } from '../../core/outcomes.js';
import { whenInvalidOf } from '../../core/policy.js';
import { afterFailure, afterOutcome, retryDelay, type RetrySettings } from '../../core/retries.js';
import type { Common } from '../common.js';
import type { Intake } from '../intake.js';
import type { Attempts } from '../redeliveries/attempts.js';
import type { SlowDown } from '../slow-down/slow-down.js';

/** A longer delay is made of several, each of which keeps the message's record of attempts from expiring. */
const MAX_REQUEUE_MS = 86_400_000;
const MAX_STORE_RETRY_MS = 3_600_000;
const INTERRUPTED: Answer = {
  name: 'requeued',
  reason: 'its call lost its slot',
  delay: 1000,
  postponed: true,
};
const MOVED: Answer = { name: 'handedBack', reason: 'moved to a lane', tally: 'moved' };

interface AnswersParts extends Common {
  counts: ReaderCounts;
  intake: Intake;
  attempts: Attempts;
  slowDown: SlowDown;
}

/** The one place where a delivery is answered, and it is answered once. */
export class Answers {
  readonly counts: ReaderCounts;
  /** Called when no delivery is left. */
  onIdle: (() => void) | undefined = undefined;

  constructor(private readonly parts: AnswersParts) {
    this.counts = parts.counts;
  }

  /** The handler returned. */
  conclude(delivery: Delivery, outcome: Outcome): void {
    if (outcome === FINISHED) return this.end(delivery, outcome);
    if ((outcome as Answer).fault === 'invalid') return this.refuse(delivery, outcome);
    this.answer(
      delivery,
      afterOutcome(this.retryOf(delivery), delivery, outcome, this.parts.clock.unixNow()),
    );
  }

  /** The user's code threw, or timed out. `own` says that the error is this message's, and not that of a whole batch. */
  fail(delivery: Delivery, error: unknown, own: boolean): void {
    if (delivery.state === 'ended') return;
    if (delivery.call?.interrupted) return this.answer(delivery, INTERRUPTED);
    const { scope, log, callbacks, clock } = this.parts;
    const retry = this.retryOf(delivery);
    const decided = (outcome?: unknown): void => {
      const chosen = isOutcome(outcome) ? outcome : undefined;
      this.answer(delivery, afterFailure(retry, delivery, { error, decided: chosen, own }, clock.unixNow()));
    };
    const undecided = (thrown: unknown): void => {
      if (isOutcome(thrown)) return decided(thrown);
      log.write('error', 'The decide of @Retry failed, so the default holds', delivery, { error: thrown });
      decided();
    };
    let outcome: unknown;
    try {
      outcome = delivery.lost ? undefined : retry.decide?.(error, new LazyMessageContext(scope, delivery));
    } catch (thrown) {
      return undecided(thrown);
    }
    if (isThenable(outcome))
      callbacks.withTimeout(delivery, 'The decide of @Retry', outcome).then(decided, undecided);
    else decided(outcome);
  }

  answer(delivery: Delivery, answer: Answer): void {
    if (delivery.state === 'answering' || delivery.state === 'ended') return;
    if (answer.slowDown) answer = this.parts.slowDown.answer(delivery, answer, answer.slowDown);
    delivery.line?.remove(delivery);
    if (answer.name === 'deadLettered' && !isLost(delivery)) this.storeDeadLetter(delivery, answer);
    else this.end(delivery, answer);
  }

  /** The original is finished only once `sending` says that nsqd has the copy. Otherwise it is unstarted again. */
  move(delivery: Delivery, sending: Promise<boolean>, onRefused: (delivery: Delivery) => void): void {
    delivery.line?.remove(delivery);
    delivery.state = 'answering';
    void sending.then((isSent) => {
      if (isSent || delivery.state === 'ended') return this.end(delivery, MOVED);
      delivery.state = 'unstarted';
      onRefused(delivery);
    });
  }

  /** nsqd has taken the message back. A call that is running is told, and ends the delivery when it settles. */
  lose(delivery: Delivery, reason: string): void {
    if (delivery.lost || delivery.state === 'ended') return;
    delivery.lost = true;
    if (delivery.call?.state === 'running') {
      const message = `nsqd has taken the message back: ${reason}`;
      this.parts.callCounts.outlive(delivery.call);
      delivery.call.abort(new QueueReaderError('MESSAGE_LOST', message, { retryable: true }));
    } else {
      delivery.line?.remove(delivery);
      this.end(delivery, { name: 'handedBack', reason });
    }
  }

  /** nsqd refused a touch or an answer. */
  refused(address: string, id: string): void {
    const delivery = this.parts.inFlight.all().find(({ message, touchedAt, arrivedAt, lost }) => {
      // Only a touch can be refused for a message that is still here. Its redelivery has the same id.
      return touchedAt > arrivedAt && !lost && message.origin.address === address && message.id === id;
    });
    if (delivery) this.lose(delivery, 'it timed out');
    else this.parts.log.write('warn', 'nsqd refused a late answer, and will deliver the message again');
  }

  end(delivery: Delivery, answer: Answer): void {
    if (delivery.state === 'ended') return;
    const { counts, parts } = this;
    const { message } = delivery;
    delivery.state = 'ended';
    delivery.lost = isLost(delivery);
    parts.inFlight.remove(delivery);
    delivery.callback?.timeOut();
    delivery.ended?.(answer);
    parts.attempts.deliveryEnded(delivery, answer);
    for (const observer of parts.routes.endObservers) observer.deliveryEnded(delivery, answer);
    parts.intake.deliveryEnded(delivery, answer);
    if (delivery.lost) {
      counts.lost += 1;
      parts.log.lost(delivery);
    } else if (answer === FINISHED) {
      counts.finished += 1;
      message.finish();
      parts.log.finished(delivery);
    } else {
      counts[answer.name] += 1;
      if (answer.fault) counts[answer.fault] += 1;
      if (answer.tally) counts[answer.tally] += 1;
      if (answer !== MOVED && (answer.name === 'requeued' || answer.name === 'handedBack'))
        message.requeue(Math.min(MAX_REQUEUE_MS, answer.delay ?? 0));
      else message.finish();
      parts.log.answered(delivery, answer);
    }
    parts.link.ended?.(message, answer);
    if (parts.inFlight.size === 0) this.onIdle?.();
  }

  /** The original is finished only once nsqd has the dead letter. */
  private storeDeadLetter(delivery: Delivery, answer: Answer): void {
    const { log, link } = this.parts;
    delivery.state = 'answering';
    const stored = (): void => {
      log.problems.delete('deadLetters');
      this.end(delivery, answer);
    };
    const notStored = (error: unknown): void => {
      const retry = this.retryOf(delivery);
      const reason = `its dead letter was not stored: ${messageOf(error)}`;
      const refused = !(error instanceof QueueReaderError && error.retryable);
      if (refused) log.report('deadLetters', `Dead letters are refused: ${messageOf(error)}`);
      const delay = Math.min(
        MAX_STORE_RETRY_MS,
        refused ? retry.maxDelay : retryDelay(retry, delivery.spent),
      );
      this.end(delivery, { ...answer, name: 'requeued', reason, delay });
    };
    link.deadLetter(delivery.message, answer).then(stored, notStored);
  }

  private refuse(delivery: Delivery, outcome: Outcome): void {
    const { channel, routes } = this.parts.definition;
    const whenInvalid = whenInvalidOf(routes[delivery.route]!);
    this.answer(delivery, { ...outcome, name: discarded(discardOn(channel, whenInvalid)) });
  }

  private retryOf({ route }: Delivery): RetrySettings {
    return this.parts.definition.routes[route]!.retry;
  }
}

function isLost(delivery: Delivery): boolean {
  return delivery.lost || !delivery.message.origin.open;
}
