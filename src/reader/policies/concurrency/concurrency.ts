import { z } from 'zod';
import { invalidOption } from '../../../errors.js';
import { SlotLimit } from '../../core/limits/slot-limit.js';
import { checkPriority, keyOf, keySchema, poolSchema, prioritySchema } from '../../core/options.js';
import { definePolicy } from '../../core/policy.js';
import { AutoLimit } from './auto-limit.js';

const MAX_LIMIT = 1_000_000_000;

const concurrencySchema = z.strictObject({
  /** Calls at once, for all instances together. With `'auto'`, each instance finds what the upstream can take. */
  limit: z.custom<number | 'auto'>(
    (value) =>
      value === 'auto' || (Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_LIMIT),
    `which is neither a whole number from 1 to ${MAX_LIMIT}, nor "auto".`,
  ),
  /** Gives each key a limit of its own. */
  key: keySchema.optional(),
  /** Readers of any service that name the same pool share the limit. */
  pool: poolSchema.optional(),
  /** In a pool, the highest that is busy goes first. Default `'normal'`. */
  priority: prioritySchema.optional(),
  /** While Redis is away, `'pause'` (default) keeps to a share of the limit, and `'run'` to the limit in each process. */
  whenUnknown: z.enum(['pause', 'run']).optional(),
});

export type ConcurrencyOptions = z.input<typeof concurrencySchema>;

export const concurrency = definePolicy({
  name: 'Concurrency',
  schema: concurrencySchema,
  stacks: true,
  complete(settings) {
    const clash = (['key', 'whenUnknown', 'priority'] as const).find(
      (option) => settings[option] !== undefined,
    );
    if (settings.limit !== 'auto' || !clash) return checkPriority(settings);
    const problem = `has ${clash} with limit "auto", which each instance finds for itself and for all its calls`;
    throw invalidOption(`${problem}. Leave ${clash} out, or add a second @Concurrency with a number.`);
  },
  checkStack(all) {
    const counts = all.filter(({ limit, pool }) => limit !== 'auto' && pool !== undefined);
    const twice = counts.find((one, at) =>
      counts.slice(0, at).some(({ pool, key }) => pool === one.pool && !key === !one.key),
    );
    if (twice)
      throw invalidOption(
        `names the pool ${JSON.stringify(twice.pool)} twice, so each call would take two of its slots. Keep one.`,
      );
  },
  postpones: ({ key, route }) => key !== undefined || route !== undefined,
  create({ limit, key, pool, priority, whenUnknown, route, place = 0 }, reader) {
    const routed = route !== undefined;
    if (limit === 'auto') {
      const auto = new AutoLimit(routed, reader);
      return { limits: [auto], observer: auto };
    }
    const whose = `${key ? ' for each key' : ''}${pool === undefined ? '' : ` in the pool ${JSON.stringify(pool)}`}`;
    const slots = new SlotLimit(
      {
        name: routed ? `${route}:${place}` : `${place}`,
        pool,
        priority,
        routed,
        whenUnknown,
        by: 'concurrency',
        describe: (calls) => `the limit of ${calls}${whose}`,
        keyOf: key && (({ payload }) => keyOf('@Concurrency', key, payload)),
      },
      reader,
    );
    void slots.setLimit(limit);
    return { limits: [slots], stop: () => slots.setLimit(Infinity) };
  },
});
