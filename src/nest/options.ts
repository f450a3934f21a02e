import type { NestInterceptor, Type } from '@nestjs/common';
import { z } from 'zod';
import { nsqOptionsSchema } from '../client/options.js';
import { redisOptionSchema } from '../control/redis/option.js';
import { duration } from '../formats/duration.js';
import type { OnFailure } from '../reader/core/context.js';
import { callback } from '../reader/core/options.js';
import { prometheusOptionSchema } from '../telemetry/metrics/joined-registry.js';
import { logOptionSchema } from '../telemetry/logs/logger.js';
import { statsdOptionSchema } from '../telemetry/telemetry.js';
import { tracingSchema } from '../tracing/options.js';
import { clustersSchema } from './clusters.js';
import type { ReaderOverrides } from './discovery/overrides.js';
import { checkSettings } from './settings-as-text.js';
import { httpSchema, withVariables } from './variables.js';

const interceptorSchema = z.custom<NestInterceptor | Type<NestInterceptor>>(
  (value) =>
    typeof value === 'function' ||
    typeof (value as Partial<NestInterceptor> | null)?.intercept === 'function',
  'which is neither an interceptor nor the class of one. If it is imported, look for an import cycle.',
);

const optionsSchema = z.strictObject({
  /** Names the service's logs, its metrics and its toggle. */
  name: z
    .string()
    .regex(
      /^[\w.-]{1,64}$/,
      'which is not a name for a service. Use 1 to 64 of the characters a-z A-Z 0-9 . _ -',
    ),
  /** Defaults: NSQLOOKUPD_HTTP_ADDRESSES, NSQD_TCP_ADDRESSES and NSQ_AUTH_SECRET, or nsqd at 127.0.0.1:4150. */
  nsq: nsqOptionsSchema.prefault({}),
  /** More NSQ clusters by name, for `@Handler({ cluster })` and `@InjectProducer(name)`. No variable applies. */
  clusters: clustersSchema.default({}),
  /** A URL, ioredis options or a client. Default REDIS_URL. Without any, state is kept in the process. */
  redis: redisOptionSchema.optional(),
  /** `host:port`, hot-shots options or a client. Default STATSD_ADDRESS. */
  statsd: statsdOptionSchema.optional(),
  /** `host:port` for /ping, /ready, /stats and /metrics. Default HTTP_ADDRESS. */
  http: httpSchema.optional(),
  /** Our metrics join this prom-client registry. */
  prometheus: prometheusOptionSchema.optional(),
  /** How a trace crosses the queue. Spans need no option, only a registered OpenTelemetry provider. */
  tracing: tracingSchema,
  /** pino options, a pino logger or nestjs-pino's `PinoLogger`. The level's default is LOG_LEVEL, or `'info'`. */
  log: logOptionSchema.optional(),
  /** Keeps apart environments that share a Redis. Default QUEUEREADER_KEY_PREFIX, or `'queuereader:'`. */
  keyPrefix: z.string().max(200).optional(),
  /** How long a drain waits for running handlers. The default of 25 s fits in Kubernetes' 30. */
  shutdownTimeout: duration().prefault('25s'),
  /** With `false`, nothing is consumed until `Readers.start()`. */
  autoStart: z.boolean().default(true),
  /** They run around every handler, outside its own. */
  interceptors: z.array(interceptorSchema).default([]),
  /** Hears of every throw and timeout, in that message's async context. It can't change the outcome. */
  onFailure: callback<OnFailure>('(error) => Sentry.captureException(error)').optional(),
  /** Options of `@Handler` and of each policy, by the id that the decorator declares, for values from configuration. */
  readers: z
    .record(
      z.string(),
      z.custom<ReaderOverrides | undefined>(
        (value) => typeof value === 'object' || value === undefined,
        'which is not an object of options. To leave a reader out, write { enabled: false }.',
      ),
    )
    .default({}),
});

export type QueueReaderOptions = z.input<typeof optionsSchema>;
export type Settings = z.output<typeof optionsSchema> & { keyPrefix: string; logLevel?: string };

/** Checks the options, and fills in from variables what they leave out. A blank variable is not set. */
export function resolveOptions(options: unknown, env: NodeJS.ProcessEnv): Settings {
  return withVariables(checkSettings('QueueReaderModule', optionsSchema, options), env);
}
