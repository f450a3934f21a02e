import { messageOf, QueueReaderError } from '../errors.js';
import type { ReaderCounts } from '../reader-status.js';
import { LazyMessageContext, type ReaderScope } from './context.js';
import { type ReaderDefinition, routeOf } from './definition.js';
import type { Delivery, InFlight } from './delivery.js';
import { isThenable } from './host.js';
import type { Journal } from './journal.js';
import { type Answer, FINISHED, isOutcome, type Outcome } from './outcomes.js';
import { afterFailure, afterOutcome, retryDelay } from './policies/retry.js';
import type { Link } from './transport.js';

export interface AnswersParts {
  definition: ReaderDefinition;
  scope: ReaderScope;
  counts: ReaderCounts;
  inFlight: InFlight;
  journal: Journal;
  link: Pick<Link, 'deadLetter'>;
  /** Waits for the user's code. */
  track(this: void, work: PromiseLike<void>): void;
  onEnd(delivery: Delivery, answer: Answer): void;
}

/** The one place where a delivery is answered, and it is answered once. */
export class Answers {
  readonly counts: ReaderCounts;

  constructor(private readonly parts: AnswersParts) {
    this.counts = parts.counts;
  }

  /** The handler returned. */
  conclude(delivery: Delivery, outcome: Outcome): void {
    if (outcome === FINISHED) return this.end(delivery, outcome);
    const { retry } = routeOf(this.parts.definition, delivery);
    this.answer(delivery, afterOutcome(retry, delivery.message.attempts, outcome));
  }

  /** The user's code threw, or timed out. */
  fail(delivery: Delivery, error: unknown): void {
    if (delivery.state === 'ended') return;
    const { definition, scope, journal, track } = this.parts;
    const { retry } = routeOf(definition, delivery);
    const decided = (outcome?: unknown): void => {
      const chosen = isOutcome(outcome) ? outcome : undefined;
      this.answer(delivery, afterFailure(retry, delivery.message.attempts, error, chosen));
    };
    const undecided = (thrown: unknown): void => {
      journal.write('error', 'The decide of @Retry threw, so the default holds', delivery, { error: thrown });
      decided();
    };
    let outcome: unknown;
    try {
      outcome = delivery.lost ? undefined : retry.decide?.(error, new LazyMessageContext(scope, delivery));
    } catch (thrown) {
      return undecided(thrown);
    }
    if (isThenable(outcome)) track(Promise.resolve(outcome).then(decided, undecided));
    else decided(outcome);
  }

  answer(delivery: Delivery, answer: Answer): void {
    if (delivery.state === 'answering' || delivery.state === 'ended') return;
    delivery.line?.delete(delivery);
    if (answer.name === 'deadLettered' && !isLost(delivery)) this.bury(delivery, answer);
    else this.end(delivery, answer);
  }

  /** nsqd has taken the message back. A call that is running is told, and ends the delivery when it settles. */
  lose(delivery: Delivery, reason: string): void {
    if (delivery.lost || delivery.state === 'ended') return;
    delivery.lost = true;
    if (delivery.call?.state === 'running') {
      const message = `nsqd has taken the message back: ${reason}`;
      delivery.call.abort(new QueueReaderError('MESSAGE_LOST', message, { retryable: true }));
    } else {
      delivery.line?.delete(delivery);
      this.end(delivery, { name: 'handedBack', reason });
    }
  }

  end(delivery: Delivery, answer: Answer): void {
    if (delivery.state === 'ended') return;
    const { counts, parts } = this;
    delivery.state = 'ended';
    parts.inFlight.remove(delivery);
    delivery.ended?.(answer);
    if (isLost(delivery)) {
      counts.lost += 1;
      parts.journal.lost(delivery);
    } else if (answer === FINISHED) {
      counts.finished += 1;
      delivery.message.finish();
      parts.journal.finished(delivery);
    } else {
      counts[answer.name] += 1;
      if (answer.fault) counts[answer.fault] += 1;
      if (answer.name === 'requeued' || answer.name === 'handedBack')
        delivery.message.requeue(answer.delay ?? 0);
      else delivery.message.finish();
      parts.journal.answered(delivery, answer);
    }
    parts.onEnd(delivery, answer);
  }

  /** The original is finished only once nsqd has the dead letter. */
  private bury(delivery: Delivery, answer: Answer): void {
    const { definition, journal, link, track } = this.parts;
    delivery.state = 'answering';
    const stored = (): void => {
      journal.problems.delete('deadLetters');
      this.end(delivery, answer);
    };
    const notStored = (error: unknown): void => {
      const { retry } = routeOf(definition, delivery);
      const reason = `its dead letter was not stored: ${messageOf(error)}`;
      const refused = !(error instanceof QueueReaderError && error.retryable);
      if (refused) journal.report('deadLetters', `Dead letters are refused: ${messageOf(error)}`);
      const delay = refused ? retry.maxDelay : retryDelay(retry, delivery.message.attempts);
      this.end(delivery, { ...answer, name: 'requeued', reason, delay });
    };
    track(link.deadLetter(delivery.message, answer).then(stored, notStored));
  }
}

function isLost(delivery: Delivery): boolean {
  return delivery.lost || !delivery.message.origin.open;
}
