import { formatDuration } from '../../formats/duration.js';
import type { Delivery, Timed } from '../core/delivery.js';
import { Brake } from '../core/limits/brake.js';
import type { TimeSlice } from '../core/time-slice.js';
import type { Batches } from './batches.js';
import type { Answers } from './calls/answers.js';
import type { Calls } from './calls/calls.js';
import type { Common } from './common.js';
import type { Gates } from './gates.js';
import type { Intake } from './intake.js';
import type { Timer } from './timers.js';

/** How long a message that can't start is kept, before it goes back for another instance to take. */
const MAX_HOLD_MS = 30_000;
/** A batch goes this long before its oldest item would be handed back, which leaves time to pass its limits. */
const BATCH_MARGIN_MS = 1000;
/** The client shares out intake among the nodes in rounds. After this long with no message, it has given all it can. */
const QUIET_MS = 300;
// nsqd's shortest message timeout is a second.
const MAX_INTERVAL_MS = 250;
const MIN_INTERVAL_MS = 5;
/** A sweep that is this late shows that the event loop is not turning. */
const OVERDUE_MS = 50;
/** Time in which the loop was blocked doesn't count against a timeout, up to the timeout again or this, whichever is more. */
const EXCUSED_MS = 5000;
/** A reader whose handler blocks takes only what it can start within this part of nsqd's timeout. */
const TIMEOUT_SHARE = 0.25;

interface SweepParts extends Common {
  gates: Gates;
  intake: Intake;
  batches: Batches;
  calls: Calls;
  answers: Answers;
  slice: TimeSlice;
}

/** One timer for all of a reader's timeouts, touches and hand-backs. It runs only while there are messages. */
export class Sweep {
  private readonly interval: number;
  private readonly blocking: Brake;
  private readonly timer: Timer;
  /** When the timer was set, and what `clock.blocked()` then said. */
  private since = { at: 0, blocked: 0 };

  constructor(private readonly parts: SweepParts) {
    this.interval = Math.min(MAX_INTERVAL_MS, Math.max(MIN_INTERVAL_MS, parts.definition.timeout / 10));
    this.timer = parts.timers.create(() => this.run());
    parts.gates.gateOf((this.blocking = new Brake(parts.gates)));
  }

  schedule(): void {
    if (this.timer.isSet) return;
    const { clock } = this.parts;
    this.since = { at: clock.now(), blocked: clock.blocked() };
    this.timer.by(this.since.at + this.interval);
  }

  /** Calls that block after an `await` can follow each other in one turn. Their answers and touches can't wait for its end. */
  catchUp(now: number): void {
    if (!this.timer.isSet || now - this.since.at < this.interval + OVERDUE_MS) return;
    this.run();
    this.parts.link.flush();
  }

  stop(): void {
    this.timer.cancel();
  }

  run(): void {
    const { batches, clock, inFlight, link } = this.parts;
    this.stop();
    const now = clock.now();
    const late = now - this.since.at - this.interval;
    const blocked = Math.max(late > OVERDUE_MS ? late : 0, clock.blocked() - this.since.blocked);
    const deliveries = inFlight.all();
    const isFull =
      batches.inUse &&
      inFlight.started === 0 &&
      now - (deliveries.at(-1)?.arrivedAt ?? now) >= QUIET_MS &&
      link.saturated;
    for (const delivery of deliveries) this.checkTimeout(delivery, now, blocked);
    for (const delivery of deliveries)
      if (delivery.state !== 'ended' && !delivery.lost) this.keep(delivery, now);
    if (isFull) for (const delivery of deliveries) batches.hurry(delivery);
    this.limitIntake(deliveries[0]);
    if (inFlight.size > 0) this.schedule();
  }

  private checkTimeout(delivery: Delivery, now: number, blocked: number): void {
    const { call, callback } = delivery;
    if (callback && this.isLate(callback, now, blocked)) callback.timeOut();
    if (call?.state === 'running' && call.deliveries[0] === delivery && this.isLate(call, now, blocked))
      this.parts.calls.timeOut(call);
  }

  private isLate(timed: Timed, now: number, blocked: number): boolean {
    const { timeout } = this.parts.definition;
    timed.elapsed += Math.max(0, now - Math.max(this.since.at, timed.startedAt) - blocked);
    // As of the sweep before, so that replies which came during one long block have been read.
    return (
      timed.elapsed >= timeout || this.since.at - timed.startedAt >= timeout + Math.max(timeout, EXCUSED_MS)
    );
  }

  private keep(delivery: Delivery, now: number): void {
    const { answers, batches, callCounts } = this.parts;
    const { call, message } = delivery;
    const { open, msgTimeout, maxMsgTimeout } = message.origin;
    if (!open) return answers.lose(delivery, 'the connection closed');
    if (now - delivery.arrivedAt >= maxMsgTimeout)
      return answers.lose(delivery, 'max-msg-timeout has passed');
    // The loop was blocked past nsqd's timeout. An answer may yet be in time, but the message may also come again.
    const untouched = now - delivery.touchedAt >= msgTimeout;
    if (untouched && call?.state === 'running') callCounts.outlive(call);
    if (delivery.state === 'unstarted') {
      if (untouched) return answers.lose(delivery, 'it timed out');
      const reason = this.whyHandBack(delivery, now);
      if (reason) return answers.answer(delivery, { name: 'handedBack', reason, delay: 0 });
      if (batches.inUse && this.whyHandBack(delivery, now + BATCH_MARGIN_MS)) batches.hurry(delivery);
    }
    if (now - delivery.touchedAt >= msgTimeout / 3) {
      delivery.touchedAt = now;
      message.touch();
    }
  }

  private whyHandBack({ arrivedAt, message, callback }: Delivery, now: number): string | undefined {
    const { intake, callCounts, calls, definition } = this.parts;
    // A callback that hangs is left to its timeout, or it would never fail.
    if (callback) return undefined;
    const waited = now - arrivedAt;
    if (waited >= MAX_HOLD_MS) {
      if (now - (intake.heldSince ?? now) >= MAX_HOLD_MS)
        return intake.closed?.reason ?? 'only probes are running';
      if (callCounts.stuck > 0 && !calls.hasRoom())
        return 'its slot is taken by a call that is past its timeout';
    }
    // TOUCH can't go past max-msg-timeout, and the handler needs its share of that.
    const { maxMsgTimeout } = message.origin;
    const late = waited >= Math.max(maxMsgTimeout - definition.timeout, maxMsgTimeout / 2);
    return late ? 'it waited too long to be handled within max-msg-timeout' : undefined;
  }

  private limitIntake(oldest: Delivery | undefined): void {
    const { slice, maxInFlight } = this.parts;
    const intake = oldest
      ? Math.ceil((oldest.message.origin.msgTimeout * TIMEOUT_SHARE) / slice.blockingMs)
      : Infinity;
    if (intake >= maxInFlight) return this.blocking.lift();
    const reason = `each call blocks the event loop for about ${formatDuration(Math.round(slice.blockingMs))}`;
    this.blocking.set({ intake }, { by: 'eventLoop', reason });
  }
}
