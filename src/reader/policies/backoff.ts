import { z } from 'zod';
import { duration } from '../../formats/duration.js';
import type { Incoming } from '../delivery.js';
import type { Host } from '../host.js';
import { Recovery } from './recovery.js';
import { retryDelay } from './retry.js';

export const backoffSchema = z
  .strictObject({
    /** How many different messages must fail in a row. Default 10. */
    after: z.int().min(1).max(100_000).default(10),
    /** The first wait. It doubles with each failed probe. Default `'1s'`. */
    delay: duration().prefault('1s'),
    /** Default `'30s'`, or `delay` if that is longer. */
    maxDelay: duration().optional(),
  })
  .transform((options) => ({ ...options, maxDelay: options.maxDelay ?? Math.max(30_000, options.delay) }));

export type BackoffOptions = z.input<typeof backoffSchema>;
export type BackoffSettings = z.output<typeof backoffSchema>;

export function applyBackoff(host: Host, settings: BackoffSettings): void {
  const recovery = new Recovery(host, 'backoff');
  const failedInARow = new Set<string>();
  let newestSuccess: Incoming | undefined;
  let level = 0;

  // Retries of bad messages come back in clumps. That a later message has succeeded shows them for what they are.
  const isStraggler = (message: Incoming): boolean => {
    if (message.attempts === 1 || !newestSuccess) return false;
    const gap = newestSuccess.timestampMs - message.timestampMs;
    return gap > 0 || (gap === 0 && message.id < newestSuccess.id);
  };

  host.onVerdict((verdict, { message }) => {
    // Calls that were running when the wait began belong to the same outage.
    if (recovery.state === 'waiting') return;
    if (verdict === 'success') {
      if (!newestSuccess || message.timestampMs >= newestSuccess.timestampMs) newestSuccess = message;
      if (failedInARow.size > 0) failedInARow.clear();
      level = 0;
      if (recovery.state === 'probing') recovery.end();
    } else if (!isStraggler(message)) {
      if (recovery.state === 'healthy') failedInARow.add(`${message.origin.address} ${message.id}`);
      if (failedInARow.size < settings.after) return;
      level += 1;
      recovery.wait(
        retryDelay(settings, level),
        `${settings.after} messages failed in a row (level ${level})`,
      );
    }
  });
}
