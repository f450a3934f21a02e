import { performance } from 'node:perf_hooks';

/** A reader's share of one turn of the event loop. */
export interface TimeSlice {
  /** Whether another piece of work may begin in this turn. */
  take(): boolean;
  /** A call has ended, at this time on the reader's clock. */
  ended(at: number): void;
  /** For how long each piece blocked the loop, if the latest slice ran over. Otherwise 0. */
  readonly blockingMs: number;
}

const SLICE_MS = 10;
const OVERRUN_MS = 2 * SLICE_MS;
const FIRST_QUOTA = 2;
/** So many calls that end in one turn, each a slice after the last, show that they block. */
const SPACED_ENDS = 3;
/** The pause shrinks with each slice, until calls are seen to block again. */
const PAUSE_DECAY = 0.9;
const NOW = Promise.resolve();

/**
 * Ends by the clock, or by a quota of work. The clock alone would miss a handler that blocks after its first
 * `await`, or behind a guard: a hundred of those begin in a millisecond, and then all block in one turn.
 * One that blocks after waiting for I/O does so outside any slice, and shows only in how its calls end. Slices
 * then have a pause between them, so that calls start no faster than the loop can see them through.
 */
export class EventLoopSlice implements TimeSlice {
  static blocked = 0;
  private static measuredTo = 0;

  blockingMs = 0;
  private quota = FIRST_QUOTA;
  private taken = 0;
  private startedAt = 0;
  private refused = false;
  private pause = 0;
  private endedAt = 0;
  private spacedEnds = 0;

  constructor(private readonly resume: () => void) {}

  take(): boolean {
    if (this.taken === 0) this.begin();
    else if (this.refused || this.taken >= this.quota || performance.now() - this.startedAt >= SLICE_MS) {
      this.refused = true;
      return false;
    }
    this.taken += 1;
    return true;
  }

  ended(at: number): void {
    const gap = at - this.endedAt;
    this.endedAt = at;
    if (gap < SLICE_MS) return;
    if (this.spacedEnds === 0) setImmediate(() => (this.spacedEnds = 0));
    if (++this.spacedEnds < SPACED_ENDS) return;
    this.blockingMs = gap;
    this.pause = gap / 2;
    this.quota = 1;
  }

  private begin(): void {
    this.startedAt = performance.now();
    void NOW.then(this.measureAfterMicrotasks);
    setImmediate(this.endTurn);
  }

  // A tick that a microtask asks for comes once no microtask is left.
  private readonly measureAfterMicrotasks = (): void => process.nextTick(this.measure);

  private readonly measure = (): void => {
    const now = performance.now();
    const elapsed = now - this.startedAt;
    if (elapsed > OVERRUN_MS) {
      this.blockingMs = elapsed / this.taken;
      this.quota = Math.ceil(SLICE_MS / this.blockingMs);
      EventLoopSlice.blocked += now - Math.max(this.startedAt, EventLoopSlice.measuredTo);
      EventLoopSlice.measuredTo = now;
    } else {
      this.blockingMs = 2 * this.pause;
    }
  };

  private readonly endTurn = (): void => {
    if (this.blockingMs === 0 && this.taken >= this.quota) this.quota *= 2;
    if (this.pause > 0) {
      setTimeout(this.next, this.pause).unref();
      this.pause = this.pause > 1 ? this.pause * PAUSE_DECAY : 0;
    } else if (this.refused) {
      // The answers of this slice are written later in this same phase, so the next slice waits for one more turn.
      setImmediate(this.next);
    } else {
      this.taken = 0;
    }
  };

  private readonly next = (): void => {
    this.taken = 0;
    this.refused = false;
    this.resume();
  };
}
