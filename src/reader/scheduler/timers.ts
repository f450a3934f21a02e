import { MAX_TIMER_MS } from '../../formats/duration.js';
import type { Cancel, Clock } from '../core/clock.js';

/** A callback that can be set to run, again and again. */
export class Timer {
  /** On the clock. Infinity while it is not set. */
  at = Infinity;
  /** Its place in the heap. */
  index = -1;

  constructor(
    private readonly timers: Timers,
    readonly callback: (now: number) => void,
  ) {}

  get isSet(): boolean {
    return this.index >= 0;
  }

  /** Sets it for this time, unless it is due sooner already. */
  by(at: number): this {
    if (at < this.at) this.timers.set(this, at);
    return this;
  }

  within(ms: number): this {
    return this.by(this.timers.clock.now() + ms);
  }

  cancel(): void {
    if (this.isSet) this.timers.remove(this);
  }
}

/** The timers of all of a service's readers, in one binary heap behind one timer of the clock. */
export class Timers {
  private readonly heap: Timer[] = [];
  private alarm: { at: number; cancel: Cancel } | undefined;

  constructor(readonly clock: Clock) {}

  create(callback: (now: number) => void): Timer {
    return new Timer(this, callback);
  }

  set(timer: Timer, at: number): void {
    timer.at = at;
    this.sift(timer.isSet ? timer : this.put(timer, this.heap.length));
    this.arm();
  }

  remove(timer: Timer): void {
    const last = this.heap.pop()!;
    if (last !== timer) this.sift(this.put(last, timer.index));
    timer.index = -1;
    timer.at = Infinity;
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
        this.remove(timer);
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
