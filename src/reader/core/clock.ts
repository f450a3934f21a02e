import { performance } from 'node:perf_hooks';
import { EventLoopSlice, type TimeSlice } from './time-slice.js';

export type Cancel = () => void;

/** All of a reader's time comes from here, so that the test kit can move it. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Whole Unix milliseconds, for times that other instances read. */
  unixNow(): number;
  after(ms: number, callback: () => void): Cancel;
  /** `resume` is called in a later turn of the event loop, if the slice has refused work in this one. */
  timeSlice(resume: () => void): TimeSlice;
  /** For how many milliseconds, in all, the user's code has been seen to block the event loop. */
  blocked(): number;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  unixNow: () => Date.now(),
  after(ms, callback) {
    const timer = setTimeout(callback, ms);
    return () => clearTimeout(timer);
  },
  timeSlice: (resume) => new EventLoopSlice(resume),
  blocked: () => EventLoopSlice.blocked,
};
