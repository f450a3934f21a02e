/** Far past any limit that is in use. It keeps the product finite, also when `firstMs` is 0. */
const MAX_DOUBLINGS = 64;

/** The wait after so many failures in a row: `firstMs` after the first, then twice as long each time, up to `longestMs`. */
export function doublingDelay(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** Math.min(MAX_DOUBLINGS, Math.max(0, failures - 1)));
}

/** The wait before the next dial. Up to half is taken off at random, so that a fleet does not return all at once. */
export function redialDelay(failures: number, firstMs = 200, longestMs = 8000): number {
  return doublingDelay(failures, firstMs, longestMs) * (0.5 + Math.random() / 2);
}
