import { z } from 'zod';
import { longDuration } from '../../formats/duration.js';
import { callback, discardOn, discardSchema } from '../core/options.js';
import { definePolicy } from '../core/policy.js';
import type { Decide, RetrySettings } from '../core/retries.js';

// nsqd counts attempts in 16 bits, and the guard against fatal messages needs twice `maxAttempts`.
const MAX_ATTEMPTS = 30_000;

const retrySchema = z
  .strictObject({
    /** Default 20, which with the default delays rides out an outage of nearly two hours. With `for`, no default. */
    maxAttempts: z.int().min(1).max(MAX_ATTEMPTS).optional(),
    /** A failure exhausts the message once this long has passed since its first. */
    for: longDuration({ min: 1 }).optional(),
    /** Before the second attempt. It doubles for each one after, give or take a fifth. Default `'1s'`. */
    delay: longDuration().prefault('1s'),
    /** Default `'10m'`, or `delay` if that is longer. */
    maxDelay: longDuration().optional(),
    /** Default `'deadLetter'`. */
    whenExhausted: discardSchema,
    /** Hears of each failure, and may return an outcome in place of the default. */
    decide: callback<Decide>("(error) => (error instanceof NotFound ? drop('gone') : undefined)").optional(),
  })
  .transform((options): RetrySettings => ({
    ...options,
    maxAttempts: options.maxAttempts ?? (options.for === undefined ? 20 : Infinity),
    maxDelay: options.maxDelay ?? Math.max(600_000, options.delay),
  }));

export type RetryOptions = z.input<typeof retrySchema>;

/** The answer to each failure goes by its settings. */
export const retry = definePolicy({
  name: 'Retry',
  schema: retrySchema,
  byDefault: true,
  complete: (settings, { channel }) => ({
    ...settings,
    whenExhausted: discardOn(channel, settings.whenExhausted),
  }),
});
