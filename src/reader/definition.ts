import { z } from 'zod';
import { duration } from '../formats/duration.js';
import { nameSchema } from '../protocol/names.js';
import type { BatchContext, MessageContext } from './context.js';
import type { BackoffSettings } from './policies/backoff.js';
import type { BatchSettings } from './policies/batch.js';
import type { BreakerSettings } from './policies/breaker.js';
import { decodeSchema } from './policies/decode.js';
import type { DedupeSettings } from './policies/dedupe.js';
import type { FilterSettings } from './policies/filter.js';
import { type Discard, discardSchema } from './policies/options.js';
import type { RateLimitSettings } from './policies/rate-limit.js';
import type { RetrySettings } from './policies/retry.js';
import { routeBySchema, type RouteValue } from './policies/route.js';
import type { ToggleSettings } from './policies/toggle.js';
import type { ValidateSettings } from './policies/validate.js';

export const handlerSchema = z.strictObject({
  topic: nameSchema,
  channel: nameSchema,
  /** The most messages held, and the most handler calls that ever run at once. Default 100. */
  maxInFlight: z.int().min(1).max(1_000_000).default(100),
  /** Counted from the handler's call. Default `'60s'`. */
  timeout: duration({ min: 1 }).prefault('60s'),
  /** Default `'json'`. */
  decode: decodeSchema.default('json'),
  /** A field of the payload, or a function of it, whose value picks an `@On` method. */
  routeBy: routeBySchema.optional(),
  /** For a message that no method takes. Default `'deadLetter'`. */
  whenUnrouted: discardSchema,
  /** Has nsqd deliver only this share of the channel's messages, and discard the rest. */
  samplePercent: z.int().min(1).max(99).optional(),
});

export type HandlerOptions = z.input<typeof handlerSchema>;

/** One method of a reader. Routes that share a policy hold the same settings object, and so share its state. */
export interface Route {
  /** What `@On` gives it. Without any, it takes the rest. */
  values: RouteValue[];
  invoke(this: void, payload: unknown, ctx: MessageContext | BatchContext): unknown;
  retry: RetrySettings;
  validate?: ValidateSettings;
  filter?: FilterSettings;
  dedupe?: DedupeSettings;
  rateLimit?: RateLimitSettings;
  batch?: BatchSettings;
  timed?: { name?: string; tags?: Record<string, string> };
}

/** Everything that was declared for one reader, checked and with its defaults. */
export interface ReaderDefinition extends z.output<typeof handlerSchema> {
  id: string;
  handler: string;
  routes: Route[];
  whenUnrouted: Discard;
  /** For a body that can't be decoded, and so has no route. */
  whenUndecodable: Discard;
  toggle: ToggleSettings;
  backoff?: BackoffSettings;
  breaker?: BreakerSettings;
}

/** A delivery that has no route yet follows the first. */
export function routeOf({ routes }: ReaderDefinition, delivery: { route: number }): Route {
  return routes[Math.max(0, delivery.route)]!;
}
