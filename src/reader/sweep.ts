import type { Answers } from './answers.js';
import type { Calls, Slots } from './calls.js';
import type { Cancel, Clock } from './clock.js';
import type { Delivery, InFlight } from './delivery.js';
import type { Throttle } from './throttle.js';

/** How long a message that can't start is kept, before it goes back for another instance to take. */
const MAX_HOLD_MS = 30_000;
// nsqd's shortest message timeout is a second.
const MAX_INTERVAL_MS = 250;
const MIN_INTERVAL_MS = 5;

interface SweepParts {
  timeout: number;
  clock: Clock;
  inFlight: InFlight;
  throttle: Throttle;
  slots: Slots;
  calls: Calls;
  answers: Answers;
}

/** One timer for all of a reader's timeouts, touches and hand-backs. It runs only while there are messages. */
export class Sweep {
  private readonly interval: number;
  private cancel: Cancel | undefined;

  constructor(private readonly parts: SweepParts) {
    this.interval = Math.min(MAX_INTERVAL_MS, Math.max(MIN_INTERVAL_MS, parts.timeout / 10));
  }

  schedule(): void {
    this.cancel ??= this.parts.clock.after(this.interval, this.run);
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  readonly run = (): void => {
    const { clock, inFlight } = this.parts;
    this.stop();
    const now = clock.now();
    for (const delivery of inFlight.all()) this.check(delivery, now);
    if (inFlight.size > 0) this.schedule();
  };

  private check(delivery: Delivery, now: number): void {
    const { timeout, calls, answers } = this.parts;
    const { call, message } = delivery;
    if (call?.state === 'running' && now - call.startedAt >= timeout) calls.timeOut(call);
    if (delivery.state === 'ended' || delivery.lost) return;

    const { open, msgTimeout, maxMsgTimeout } = message.origin;
    if (!open) return answers.lose(delivery, 'the connection closed');
    if (now - delivery.arrivedAt >= maxMsgTimeout)
      return answers.lose(delivery, 'max-msg-timeout has passed');
    const reason = delivery.state === 'unstarted' ? this.whyHandBack(delivery, now) : undefined;
    if (reason) return answers.answer(delivery, { name: 'handedBack', reason, delay: 0 });
    if (now - delivery.touchedAt >= msgTimeout / 3) {
      delivery.touchedAt = now;
      message.touch();
    }
  }

  private whyHandBack({ arrivedAt, message }: Delivery, now: number): string | undefined {
    const { throttle, slots, calls, timeout } = this.parts;
    const waited = now - arrivedAt;
    if (waited >= MAX_HOLD_MS) {
      if (now - (throttle.heldSince ?? now) >= MAX_HOLD_MS) return throttle.holds()[0]?.reason;
      if (slots.stuck > 0 && !calls.hasRoom()) return 'its slot is taken by a call that is past its timeout';
    }
    // TOUCH can't go past max-msg-timeout, and the handler needs its share of that.
    const { maxMsgTimeout } = message.origin;
    const late = waited >= Math.max(maxMsgTimeout - timeout, maxMsgTimeout / 2);
    return late ? 'it waited too long to be handled within max-msg-timeout' : undefined;
  }
}
