import { Expiring } from '../expiring.js';
import type { Keys } from '../keys.js';
import type { RedisClient } from '../redis/client.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import { type Command, manyKeyScript, NOW } from '../redis/script.js';
import { encode, SPEND_LUA } from './algorithms.js';
import { OutageShares } from './outage-shares.js';
import { type Budget, GIVE_BACK, type Grant, grantOf, type Spending, TAKE } from './spending.js';
import { takesTurns } from './turns.js';

/** A script holds Redis up while it runs. */
const MAX_KEYS = 250;
/** Requests leave in parts, one in each turn of the event loop, so that Redis and this process work at the same time. */
const PART = { share: 1 / 4, leastKeys: 20 };

type Reply = [now: string, ...fiveForEach: number[]];

const SPEND = manyKeyScript<Reply>(NOW + SPEND_LUA);

interface Waiting {
  spending: Spending;
  /** `at` is the budget's time, if Redis answered. */
  resolve(grant: Grant, at?: number): void;
}

/** The requests that go in one script call. */
interface Group {
  requests: Waiting[];
  missed?: boolean;
}

/**
 * The fleet's budgets. Requests that leave together are one script call, or one for each key where keys may
 * be on different nodes. What an instance grants by itself in an outage is taken from the budgets afterwards.
 */
export class RedisBudgets {
  private readonly redis: RedisFeature;
  private readonly shares = new OutageShares();
  private readonly owed = new Expiring<number>();
  private waiting: Waiting[] = [];

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
    private readonly sharersOf: (budget: Budget) => number,
  ) {
    this.redis = features.add({
      failing: "Rate limits keep to this instance's share meanwhile.",
      back: 'Rate limits use Redis again.',
    });
  }

  take(spending: Spending): Promise<Grant> {
    return new Promise((resolve) => this.request({ spending, resolve }));
  }

  private readonly change = (spending: Spending): Promise<number | undefined> =>
    new Promise((resolve) => this.request({ spending, resolve: (_, at) => resolve(at) }));

  private request(request: Waiting): void {
    const { key, budget } = request.spending;
    if (this.owed.get(key)) void this.repay(key, budget);
    if (this.waiting.push(request) === 1) setImmediate(this.flush);
  }

  private readonly flush = (): void => {
    const size = Math.min(MAX_KEYS, Math.max(PART.leastKeys, this.waiting.length * PART.share));
    const waiting = this.waiting.splice(0, size);
    if (this.waiting.length > 0) setImmediate(this.flush);
    const together =
      waiting.every(({ spending }) => spending.key === waiting[0]!.spending.key) || this.redis.onOneServer();
    for (const requests of together ? [waiting] : byKey(waiting)) void this.ask({ requests });
  };

  private async ask(group: Group): Promise<void> {
    const { requests } = group;
    const readers = new Set(requests.map(({ spending }) => spending.budget.reader));
    const reply = await this.redis.ask(readers, this.sendGroup, requests[0]!.spending.key, group);
    group.missed = !reply;
    const now = Number(reply?.[0]);
    requests.forEach((request, at) => {
      if (!reply) return request.resolve(this.takeShare(request.spending));
      const [granted, retryInMs, left] = [
        numberIn(reply, at, 0),
        numberIn(reply, at, 1),
        numberIn(reply, at, 2),
      ];
      const grant = { granted, retryInMs, left, contended: numberIn(reply, at, 4) === 1 };
      request.resolve(grantOf(request.spending, grant, now, this.change), now);
    });
  }

  private readonly sendGroup: Command<[Group], Reply> = async (redis, _, group) => {
    const spendings = group.requests.map(({ spending }) => spending);
    const reply = await this.send(redis, spendings);
    if (!group.missed) return reply;
    // Tokens that come after their deadline go back before the node counts as answering again.
    const late = spendings.map((spending, at): Spending => {
      return { ...spending, action: GIVE_BACK, count: numberIn(reply, at, 0), grantedAt: Number(reply[0]) };
    });
    return this.send(redis, late);
  };

  private async send(redis: RedisClient, spendings: Spending[]): Promise<Reply> {
    const keys: string[] = [];
    for (const spending of spendings) {
      keys.push(spending.key);
      if (takesTurns(spending)) keys.push(this.keys.turns(spending.key));
    }
    const reply = await SPEND(redis, keys, [encode(spendings)]);
    spendings.forEach(({ key, budget }, at) => {
      const [retryInMs, left, fullInMs] = [
        numberIn(reply, at, 1),
        numberIn(reply, at, 2),
        numberIn(reply, at, 3),
      ];
      this.shares.learn(key, { left, retryInMs, fullInMs }, budget.perMs);
    });
    return reply;
  }

  private takeShare(spending: Spending): Grant {
    const { key, budget, action, count, least } = spending;
    if (action !== TAKE) return { granted: 0, retryInMs: 0 };
    const instances = this.sharersOf(budget);
    const since = this.redis.failingSince(budget.reader, key);
    const grant = this.shares.take(key, budget, count, { instances, since }, least);
    if (grant.granted > 0) {
      const most = Math.max(least, Math.ceil(budget.limit / instances));
      this.owed.set(key, Math.min((this.owed.get(key) ?? 0) + grant.granted, most), budget.perMs);
      this.redis.retry(key, () => this.repay(key, budget));
    }
    return grantOf(spending, grant, performance.now(), (change) =>
      Promise.resolve(this.shares.change(change, instances)),
    );
  }

  /** The debt is struck off as it is sent, since a node that answers late has still taken it. */
  private readonly spendOwed: Command<[Budget], Reply | null> = async (redis, key, budget) => {
    const count = this.owed.get(key);
    if (!count) return null;
    this.owed.delete(key);
    return this.send(redis, [
      { key, budget: { ...budget, priority: undefined }, action: TAKE, count, least: 1, grantedAt: 0 },
    ]).catch((error: unknown) => {
      this.owed.set(key, (this.owed.get(key) ?? 0) + count, budget.perMs);
      throw error;
    });
  };

  private repay(key: string, budget: Budget): Promise<unknown> {
    return this.redis.ask(budget.reader, this.spendOwed, key, budget);
  }
}

function numberIn(reply: Reply, request: number, place: number): number {
  return reply[1 + 5 * request + place] as number;
}

function byKey(requests: Waiting[]): Iterable<Waiting[]> {
  const groups = new Map<string, Waiting[]>();
  for (const request of requests) {
    const group = groups.get(request.spending.key);
    if (group) group.push(request);
    else groups.set(request.spending.key, [request]);
  }
  return groups.values();
}
