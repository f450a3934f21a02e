import { performance } from 'node:perf_hooks';

export type Cancel = () => void;

/** All of a reader's time comes from here, so that the test kit can move it. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  after(ms: number, callback: () => void): Cancel;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, callback) {
    const timer = setTimeout(callback, ms);
    return () => clearTimeout(timer);
  },
};
