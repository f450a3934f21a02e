import { MAX_TIMER_MS } from '../../formats/duration.js';
import type { Cancel, Clock } from '../core/clock.js';

export interface Timer {
  /** On the clock. */
  readonly at: number;
  readonly callback: (now: number) => void;
  /** The timer's place in the heap, or -1 once it has fired or been cancelled. */
  index: number;
}

/** The timers of all of a service's readers, in one binary heap behind one timer of the clock. */
export class Timers {
  private readonly heap: Timer[] = [];
  private alarm: { at: number; cancel: Cancel } | undefined;

  constructor(private readonly clock: Clock) {}

  at(at: number, callback: (now: number) => void): Timer {
    const timer = { at, callback, index: this.heap.length };
    this.heap.push(timer);
    this.sift(timer);
    this.arm();
    return timer;
  }

  after(ms: number, callback: (now: number) => void): Timer {
    return this.at(this.clock.now() + ms, callback);
  }

  cancel(timer: Timer | undefined): void {
    if (!timer || timer.index < 0) return;
    const last = this.heap.pop()!;
    if (last !== timer) this.sift(this.put(last, timer.index));
    timer.index = -1;
    if (this.heap.length > 0) return;
    // Nothing of a reader that has stopped may keep the process alive.
    this.alarm?.cancel();
    this.alarm = undefined;
  }

  private arm(): void {
    const at = this.heap[0]?.at ?? Infinity;
    if (at >= (this.alarm?.at ?? Infinity)) return;
    this.alarm?.cancel();
    const ms = Math.min(MAX_TIMER_MS, Math.max(0, Math.ceil(at - this.clock.now())));
    this.alarm = { at, cancel: this.clock.after(ms, this.fire) };
  }

  private readonly fire = (): void => {
    const now = this.clock.now();
    this.alarm = undefined;
    try {
      // A timer that a callback sets for now waits for the next round, so that none can starve the event loop.
      for (let left = this.heap.length; left > 0 && (this.heap[0]?.at ?? Infinity) <= now; left--) {
        const timer = this.heap[0]!;
        this.cancel(timer);
        timer.callback(now);
      }
    } finally {
      this.arm();
    }
  };

  private put(timer: Timer, index: number): Timer {
    timer.index = index;
    return (this.heap[index] = timer);
  }

  /** Moves a timer up or down to its place. */
  private sift(timer: Timer): void {
    const { heap } = this;
    for (;;) {
      const { index } = timer;
      const [parent, left, right] = [heap[(index - 1) >> 1], heap[2 * index + 1], heap[2 * index + 2]];
      const child = left && right && right.at < left.at ? right : left;
      const other =
        parent && timer.at < parent.at ? parent : child && child.at < timer.at ? child : undefined;
      if (!other) return;
      this.put(timer, other.index);
      this.put(other, index);
    }
  }
}
