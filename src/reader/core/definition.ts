import { z } from 'zod';
import type { Topic } from '../../client/topic.js';
import { duration } from '../../formats/duration.js';
import { nameSchema } from '../../protocol/names.js';
import type { BatchContext, MessageContext } from './context.js';
import { type Discard, discardSchema, type Scope } from './options.js';
import type { RetrySettings } from './retries.js';

type Decode = 'json' | 'text' | 'buffer' | ((body: Buffer) => unknown);
type RouteBy = string | ((payload: never) => unknown);
export type RouteValue = string | number | boolean | bigint;

const decodeSchema = z.custom<Decode>(
  (value) => typeof value === 'function' || value === 'json' || value === 'text' || value === 'buffer',
  "which is not 'json', 'text', 'buffer' or a function of the body.",
);

const routeBySchema = z.custom<RouteBy>(
  (value) => typeof value === 'function' || (typeof value === 'string' && value !== ''),
  'which is neither the name of a field nor a function of the payload.',
);

export const handlerSchema = z.strictObject({
  topic: nameSchema,
  channel: nameSchema,
  /** One of the module's `clusters`. By default, that of its `nsq` option. */
  cluster: z.string().optional(),
  /** The most messages held, and the most handler calls that ever run at once. Default 100. */
  maxInFlight: z.int().min(1).max(1_000_000).default(100),
  /** The most messages that the whole fleet leaves postponed in nsqd. Go nsqd keeps them in memory only. Default 10,000. */
  maxPostponed: z
    .custom<number>(
      (value) => value === Infinity || (Number.isSafeInteger(value) && (value as number) >= 0),
      'which is neither a whole number of 0 or more, nor Infinity.',
    )
    .default(10_000),
  /** For the handler's call, and for each other callback. Default `'60s'`. */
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

export interface HandlerOptions extends Omit<z.input<typeof handlerSchema>, 'topic'> {
  /** A name, or a topic from `defineTopic`, whose schema then validates each message. */
  topic: string | Topic;
}

/** One method of a reader. Routes that share a policy hold the same use of it, and so share its state. */
export interface Route {
  /** What `@On` gives it. Without any, it takes the rest. */
  values: RouteValue[];
  invoke(this: void, payload: unknown, ctx: MessageContext | BatchContext): unknown;
  retry: RetrySettings;
  /** In the order of the list of policies. */
  policies: { policy: { name: string }; settings: Scope }[];
  timed?: { name?: string; tags?: Record<string, string> };
}

/** Everything that was declared for one reader, checked and with its defaults. */
export interface ReaderDefinition extends z.output<typeof handlerSchema> {
  id: string;
  handler: string;
  routes: Route[];
  whenUnrouted: Discard;
}
