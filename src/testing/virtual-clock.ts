import { performance } from 'node:perf_hooks';
import timers from 'node:timers/promises';
import type { Cancel, Clock } from '../reader/core/clock.js';
import type { TimeSlice } from '../reader/core/time-slice.js';

// Taken at load, so that a test runner's fake timers don't stop the kit.
const { setImmediate: nextTurn, setTimeout: sleep } = timers;
const realNow = performance.now.bind(performance);

interface Timer {
  due: number;
  callback: () => void;
}

/** Time that passes only when it is told to, or while something is waited for. */
export class VirtualClock implements Clock {
  private time = 0;
  private readonly startedAt = Date.now();
  private readonly timers = new Set<Timer>();
  private waiters = 0;
  private driving = false;

  /** While `isBusy`, the user's code is running, and time keeps pace with the real clock. */
  constructor(private readonly isBusy: () => boolean) {}

  now(): number {
    return this.time;
  }

  unixNow(): number {
    return this.startedAt + Math.floor(this.time);
  }

  after(ms: number, callback: () => void): Cancel {
    const timer = { due: this.time + ms, callback };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** No call takes any of its time, so a slice never ends. */
  timeSlice(): TimeSlice {
    return { take: () => true, ended() {}, blockingMs: 0 };
  }

  blocked(): number {
    return 0;
  }

  async advance(ms: number): Promise<void> {
    const end = this.time + ms;
    do await nextTurn();
    while (this.fireNext(end));
    this.time = Math.max(this.time, end);
  }

  /** Skips ahead from timer to timer until the promise settles. */
  async runUntil<Value>(promise: Promise<Value>): Promise<Value> {
    this.waiters += 1;
    if (!this.driving) void this.drive();
    try {
      return await promise;
    } finally {
      this.waiters -= 1;
    }
  }

  private async drive(): Promise<void> {
    this.driving = true;
    for (await nextTurn(); this.waiters > 0; await nextTurn()) {
      if (!this.isBusy() && this.fireNext(Infinity)) continue;
      const before = realNow();
      await sleep(1);
      if (this.isBusy()) await this.advance(realNow() - before);
    }
    this.driving = false;
  }

  private fireNext(limit: number): boolean {
    let next: Timer | undefined;
    for (const timer of this.timers) if (timer.due < (next?.due ?? Infinity)) next = timer;
    if (!next || next.due > limit) return false;
    this.timers.delete(next);
    this.time = Math.max(this.time, next.due);
    next.callback();
    return true;
  }
}
