import { unexplained } from '../../../control/attempts/record.js';
import type { Delivery } from '../../core/delivery.js';
import { discarded, discardOn } from '../../core/options.js';
import type { Answer } from '../../core/outcomes.js';
import type { RetrySettings } from '../../core/retries.js';
import type { Admission, HoldReason, Postponement } from '../../core/shapes.js';
import type { Common } from '../common.js';
import type { Gate } from '../gate.js';
import type { Gates } from '../gates.js';
import type { Intake } from '../intake.js';
import { Line } from '../line.js';
import type { Decision } from '../routes.js';
import type { Waiting } from '../waiting.js';
import { type Attempts, STRIKES } from './attempts.js';
import type { Isolation, Member } from './isolation.js';

/** So many deliveries that no answer explains make a suspect, and so many marks a dead letter. */
const UNEXPLAINED = 2;
const MARKS = 3;
/** The part of `maxInFlight` that suspects without a strike may run at once. */
const FEW_SHARE = 1 / 5;
/** A suspect that still waits for a limit after this long gives up its turn alone. */
const PATIENCE_MS = 1000;
const HOUR_MS = 3_600_000;
const PASSED = Promise.resolve(undefined);
const STILL_RUNNING: Postponement = {
  name: 'postponed',
  reason: 'its earlier call is still running',
  maxDelay: 10_000,
};

const UNPROVEN: Postponement = {
  name: 'postponed',
  reason: 'it may be killing the process, and Redis takes no records',
  maxDelay: 5000,
};

interface SuspectsParts extends Common {
  /** Whether the reader routinely sends messages back to wait in nsqd. */
  postpones: boolean;
  gates: Gates;
  intake: Intake;
  waiting: Waiting;
  attempts: Attempts;
  isolation: Isolation;
}

/**
 * A message that kills the process is never answered, and neither are those beside it. This tells them apart. Most
 * suspects are innocent, so they first run a few at a time beside ordinary calls. Each has a strike written against it
 * while it runs, which stays only if the process dies. With one strike it runs beside no other that has one. With two
 * it runs with nothing else, and what stays is a mark.
 */
export class Suspects implements Member {
  readonly suspects: Line;
  readonly others: Line;
  private readonly running = { few: 0, one: 0 };
  private readonly gate: Gate;
  private readonly maxAttempts: number;
  /** More survivors than this can't be a crash's neighbours. Their records were lost, or an older release wrote none. */
  private survivorsLeft: number;

  constructor(private readonly parts: SuspectsParts) {
    const { routes, maxInFlight } = parts.definition;
    this.suspects = new Line(parts.lines);
    this.others = new Line(parts.lines);
    this.maxAttempts = Math.max(...routes.map(({ retry }) => mostAttempts(retry)));
    this.survivorsLeft = Math.max(200, 2 * maxInFlight);
    // The gate only keeps the lines of suspects that wait for each other. It is on no route.
    this.gate = parts.gates.gateOf({ active: true, partial: true, check: () => undefined });
    parts.isolation.join(this);
  }

  screen(delivery: Delivery): Decision {
    const { isolation, callCounts } = this.parts;
    // A message that hangs would otherwise take every slot.
    if (
      callCounts.outlived.size > 0 &&
      delivery.message.attempts !== 1 &&
      callCounts.outlived.has(delivery.identity)
    )
      return STILL_RUNNING;
    if (delivery.suspect !== 'alone') return isolation.active ? this.others : undefined;
    if (delivery === isolation.suspect) return undefined;
    isolation.request();
    return this.suspects;
  }

  /** The second step of a redelivery. */
  admit(delivery: Delivery): Decision | Promise<Admission> {
    const { history, deliveries } = delivery;
    if (history.marks >= MARKS)
      return this.condemn(`the process died ${history.marks} times while this message ran alone`);
    // Where records can't tell what happened, the count of deliveries has to.
    // A message that waits for days comes back each hour, and its record may have ended with a process.
    const hours = (Date.now() - delivery.message.timestampMs) / HOUR_MS;
    if (
      history.basis !== 'records' &&
      !this.parts.postpones &&
      deliveries - history.waits - Math.floor(hours) > Math.max(2 * this.maxAttempts, 20)
    )
      return history.basis === 'unproven'
        ? UNPROVEN
        : this.condemn(`delivered ${deliveries} times without an end, so it may be killing the process`);
    const suspect = (delivery.suspect = this.suspicionOf(delivery));
    if (suspect === undefined) return undefined;
    // After a promise a delivery is screened again, so it is not even decoded before its turn.
    return suspect === 'alone' ? PASSED : this.runBesideOthers(delivery, suspect);
  }

  stop(): void {
    this.parts.isolation.leave(this);
  }

  get mayCall(): boolean {
    return !this.parts.intake.closed;
  }

  get idle(): boolean {
    const { callCounts, callbacks } = this.parts;
    return callCounts.running === callCounts.stuck && callbacks.pending === 0;
  }

  flush(): void {
    this.parts.link.flush();
  }

  async runAlone(delivery: Delivery, begin: () => void): Promise<void> {
    const { attempts, log } = this.parts;
    log.write('warn', 'Running a message alone, since its earlier deliveries got no answer', delivery);
    await attempts.add(delivery.identity, { marks: 1 });
    const comesBack = delivery.state === 'ended' || (await this.turn(delivery, begin));
    if (comesBack) await attempts.add(delivery.identity, { marks: -1 });
  }

  private suspicionOf({ history, deliveries, spent }: Delivery): Delivery['suspect'] {
    const { marks, strikes, shared, basis } = history;
    if (marks > 0 || strikes >= STRIKES) return 'alone';
    if (strikes > 0) return 'one';
    if (this.survivorsLeft <= 0) return undefined;
    if (shared) return unexplained(history, deliveries) >= UNEXPLAINED ? 'few' : undefined;
    return basis === 'deliveries' && spent > this.maxAttempts ? 'alone' : undefined;
  }

  private runBesideOthers(delivery: Delivery, company: 'few' | 'one'): Decision | Promise<Admission> {
    const { attempts, definition, waiting } = this.parts;
    const { gate, running } = this;
    const slots = company === 'one' ? 1 : Math.ceil(definition.maxInFlight * FEW_SHARE);
    if (running[company] >= slots)
      return waiting.place(delivery, {
        gate,
        key: company,
        wait: { reason: 'other suspects are running', slots },
      });
    const { identity } = delivery;
    running[company] += 1;
    delivery.onEnd((answer) => {
      running[company] -= 1;
      gate.wake(company);
      if (delivery.call) this.survivorsLeft -= 1;
      if (comesBack(delivery, answer)) void attempts.add(identity, { strikes: -1 });
    });
    return attempts.add(identity, { strikes: 1 }).then(() => undefined);
  }

  /** Resolves when the delivery has ended or has given up its turn, to whether its record is still needed. */
  private turn(delivery: Delivery, begin: () => void): Promise<boolean> {
    const { lines, timers } = this.parts;
    return new Promise((resolve) => {
      const timer = timers.create(() => {
        if (!delivery.line) return void timer.within(PATIENCE_MS);
        this.suspects.push(delivery);
        resolve(true);
      });
      timer.within(PATIENCE_MS);
      delivery.onEnd((answer) => {
        timer.cancel();
        this.survivorsLeft -= 1;
        resolve(comesBack(delivery, answer));
      });
      begin();
      const own = new Line(lines);
      own.push(delivery);
      own.open();
    });
  }

  holds(): HoldReason[] {
    const reason = 'a message that may have killed the process is run alone';
    return this.parts.isolation.active ? [{ by: 'suspect', reason }] : [];
  }

  private condemn(reason: string): Admission {
    return { name: discarded(discardOn(this.parts.definition.channel)), reason };
  }
}

function comesBack({ lost }: Delivery, { name }: Answer): boolean {
  return lost || name === 'requeued' || name === 'handedBack';
}

/** With `for` alone, a generous count of the attempts that fit in it. */
function mostAttempts({ maxAttempts, maxDelay, for: forMs = 0 }: RetrySettings): number {
  return maxAttempts < Infinity ? maxAttempts : 40 + Math.ceil((2 * forMs) / Math.max(1, maxDelay));
}
