// Holds in plain words. `status` and the dashboard's pages share this, so it imports nothing of Node's.
import type { Hold } from '../../reader-status.js';

const HOLDERS = new Map([
  ['toggle', 'its toggle'],
  ['disabledKey', 'a disabled key'],
  ['pause', 'its own code'],
  ['backoff', 'backoff'],
  ['breaker', 'its circuit breaker'],
  ['rateLimit', 'its own limit'],
  ['concurrency', 'its own limit'],
  ['throttle', 'a throttle'],
  ['ramp', 'a ramp after enabling'],
  ['slowDown', "the upstream's request to slow down"],
  ['postponed', 'too many postponed messages'],
  ['suspect', 'a suspect message'],
  ['eventLoop', 'a busy process'],
  ['shutdown', 'a shutdown'],
]);

/** As in `held by a busy process: each call blocks…`. A later release's hold goes by its name. */
export function describeHold({ by, reason }: Hold): string {
  return `held by ${HOLDERS.get(by) ?? by}: ${reason}`;
}
