import { MAX_SLOW_DOWN_MS } from '../../../control/slow-downs/slow-downs.js';
import { doublingDelay } from '../../../doubling-delay.js';

/** A message is exhausted by this many, so that it can't hold a fleet for ever. */
export const MAX_SLOW_DOWNS = 20;
const FIRST_WAIT_MS = 1000;

/** What comes of one `slowDown`. */
export interface SlowDownWait {
  ms: number;
  /** Whether a call has succeeded since the wait before. */
  afterSuccess: boolean;
}

/** `streak` is the number of waits in a row before this one. */
export function waitFor(askedMs: number | undefined, streak: number): number {
  return askedMs === undefined
    ? doublingDelay(streak + 1, FIRST_WAIT_MS, MAX_SLOW_DOWN_MS)
    : Math.min(MAX_SLOW_DOWN_MS, askedMs);
}
