import { z } from 'zod';
import { messageOf } from '../../errors.js';
import { duration } from '../../formats/duration.js';
import type { MessageContext } from '../context.js';
import { type Answer, isPermanent, type Outcome } from '../outcomes.js';
import { callback, type Discard, discarded, discardSchema } from './options.js';

type Decide = (error: unknown, ctx: MessageContext) => Outcome | void | Promise<Outcome | void>;

// nsqd counts attempts in 16 bits, and the guard against fatal messages needs twice `maxAttempts`.
const MAX_ATTEMPTS = 30_000;
const JITTER = 0.2;

export const retrySchema = z
  .strictObject({
    /** With the default delays, 20 attempts ride out an outage of nearly two hours. */
    maxAttempts: z.int().min(1).max(MAX_ATTEMPTS).default(20),
    /** Before the second attempt. It doubles for each one after, give or take a fifth. Default `'1s'`. */
    delay: duration().prefault('1s'),
    /** Default `'10m'`, or `delay` if that is longer. */
    maxDelay: duration().optional(),
    /** Default `'deadLetter'`. */
    whenExhausted: discardSchema,
    /** Hears of each failure, and may return an outcome in place of the default. */
    decide: callback<Decide>("(error) => (error instanceof NotFound ? drop('gone') : undefined)").optional(),
  })
  .transform((options) => ({ ...options, maxDelay: options.maxDelay ?? Math.max(600_000, options.delay) }));

export type RetryOptions = z.input<typeof retrySchema>;
export type RetrySettings = z.output<typeof retrySchema> & { whenExhausted: Discard };

export function retryDelay(
  { delay, maxDelay }: { delay: number; maxDelay: number },
  attempts: number,
): number {
  const doubled = Math.min(maxDelay, delay * 2 ** Math.min(64, Math.max(0, attempts - 1)));
  return Math.min(maxDelay, Math.round(doubled * (1 + JITTER * (2 * Math.random() - 1))));
}

/** An outcome as it stands once attempts are counted: a requeue gets its delay, or exhausts the message. */
export function afterOutcome(retry: RetrySettings, attempts: number, outcome: Answer): Answer {
  if (outcome.name !== 'requeued') return outcome;
  if (attempts < retry.maxAttempts)
    return { ...outcome, delay: outcome.delay ?? retryDelay(retry, attempts) };
  const how = outcome.fault ? 'failed' : 'requeued';
  const reason = `${how} on attempt ${attempts} of ${retry.maxAttempts}`;
  return { ...outcome, name: discarded(retry.whenExhausted), reason, delay: undefined };
}

export function afterFailure(
  retry: RetrySettings,
  attempts: number,
  error: unknown,
  decided?: Outcome,
): Answer {
  const failure = { fault: 'failed', error } as const;
  if (!decided && isPermanent(error)) {
    return { ...failure, name: discarded(retry.whenExhausted), reason: messageOf(error) };
  }
  return afterOutcome(retry, attempts, { name: 'requeued', ...decided, ...failure });
}
