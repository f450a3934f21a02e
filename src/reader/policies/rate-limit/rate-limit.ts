import { z } from 'zod';
import { longDuration } from '../../../formats/duration.js';
import type { Delivery } from '../../core/delivery.js';
import { TokenLimit, type TokenLimitOptions } from '../../core/limits/token-limit.js';
import {
  callback,
  checkPriority,
  keyOf,
  keySchema,
  poolSchema,
  prioritySchema,
  type Scope,
  scopedKey,
} from '../../core/options.js';
import { PermanentError } from '../../core/outcomes.js';
import { definePolicy } from '../../core/policy.js';
import { pacesIntake, Rules } from './rules.js';

const rateLimitSchema = z.strictObject({
  /** Messages in each `per`, or units of their `cost`, for all instances together. */
  limit: z.int().min(1),
  per: longDuration({ min: 1 }),
  /** Gives each key a budget of its own. */
  key: keySchema.optional(),
  /** How many units a message takes. Default 1. */
  cost: callback<(payload: never) => number>('(invoice: Invoice) => invoice.pages').optional(),
  /** Readers of any service that name the same pool share one budget. */
  pool: poolSchema.optional(),
  /** In a pool, the highest that is busy goes first. Default `'normal'`. */
  priority: prioritySchema.optional(),
  /** Default `'wait'`. */
  whenLimited: z.enum(['wait', 'requeue', 'drop']).default('wait'),
});

export type RateLimitOptions = z.input<typeof rateLimitSchema>;

const REFUSALS = { wait: undefined, requeue: 'postpone', drop: 'drop' } as const;

export const rateLimit = definePolicy({
  name: 'RateLimit',
  schema: rateLimitSchema,
  stacks: true,
  complete: checkPriority,
  postpones: (settings) => !pacesIntake(settings),
  create(settings, reader) {
    const { pool } = settings;
    const { pools } = reader.control;
    const limit = new TokenLimit(optionsOf(settings), reader);
    const rules = new Rules(settings, reader.definition);
    const current = () => rules.among(pool === undefined ? [] : pools.membersOf(pool));
    let stopped = false;
    const follow = (): void => void limit.follow(stopped ? [] : current());
    const leave = pool === undefined ? undefined : pools.join(pool, rules.member, follow);
    follow();
    return {
      limits: [limit],
      status({ problems }) {
        const foreign = new Set(current().flatMap(({ isOwn, description }) => (isOwn ? [] : description)));
        for (const each of foreign)
          problems.push(
            `The limits of a pool differ, so ${each} holds here too. Give its members the same limits.`,
          );
      },
      stop() {
        const givingBack = limit.follow([]);
        stopped = true;
        leave?.();
        return givingBack;
      },
    };
  },
});

function optionsOf(settings: z.output<typeof rateLimitSchema> & Scope): TokenLimitOptions {
  const { key, cost, route, pool, limit, whenLimited } = settings;
  const isScoped = route !== undefined && pool === undefined;
  return {
    by: 'rateLimit',
    pool,
    partial: !pacesIntake(settings),
    refuse: REFUSALS[whenLimited],
    keyOf: key && (({ payload }: Delivery) => keyOf('@RateLimit', key, payload)),
    costOf: cost && (({ payload }: Delivery) => checkedCost(cost(payload as never), limit)),
    budgetKey: isScoped ? (name) => scopedKey(settings, name) : key && ((name) => name),
  };
}

function checkedCost(cost: unknown, limit: number): number {
  if (typeof cost !== 'number' || !Number.isInteger(cost) || cost < 0) {
    const got = cost === null || typeof cost === 'number' ? String(cost) : typeof cost;
    throw new TypeError(
      `The cost of @RateLimit gave ${got}. It must give a whole number of 0 or more for every message.`,
    );
  }
  if (cost <= limit) return cost;
  throw new PermanentError(
    `The message costs ${cost}, and the whole limit of @RateLimit is ${limit}. Split the message, or raise the limit.`,
  );
}
