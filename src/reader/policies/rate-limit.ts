import { z } from 'zod';
import { duration, formatDuration } from '../../formats/duration.js';
import { keySchema, type Scope } from './options.js';

export const rateLimitSchema = z.strictObject({
  /** Messages in each `per`, for all instances together. */
  limit: z.int().min(1),
  per: duration({ min: 1 }),
  /** Gives each key a budget of its own. */
  key: keySchema.optional(),
  /** Default `'wait'`. */
  whenLimited: z.enum(['wait', 'requeue', 'drop']).default('wait'),
});

export type RateLimitOptions = z.input<typeof rateLimitSchema>;

export type RateLimitSettings = z.output<typeof rateLimitSchema> & Scope;

/** Whether it can slow the whole reader's intake. Any other limit must let other messages past. */
export function pacesIntake({ key, route, whenLimited }: RateLimitSettings): boolean {
  return key === undefined && route === undefined && whenLimited === 'wait';
}

export function describeLimit({ limit, per }: RateLimitSettings): string {
  return `the rate limit of ${limit} per ${formatDuration(per)}`;
}
