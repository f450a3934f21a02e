import type { Step } from '../delivery.js';
import type { Host } from '../host.js';
import { type Discard, discarded } from './options.js';

/** A message that kills the process is never answered, so only its count of deliveries can end it. */
export function fatalStep(host: Host, maxAttempts: number, mode: Discard, next: Step): Step {
  const most = Math.max(2 * maxAttempts, 20);
  return (delivery) => {
    const { attempts } = delivery.message;
    if (attempts <= most) return next(delivery);
    const reason = `delivered ${attempts} times without an end, so it may be killing the process`;
    host.answer(delivery, { name: discarded(mode), reason });
  };
}
