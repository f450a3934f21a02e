import { LATENESS_MS } from '../../../control/budgets/bucket.js';
import type { Budget, Grant } from '../../../control/budgets/spending.js';
import type { HoldName } from '../../../reader-status.js';
import type { Call, Delivery } from '../delivery.js';
import type { PolicyContext } from '../policy.js';
import type { Capacity, Demand, FormingBatch, HoldReason, Limit, Ticking, Wait } from '../shapes.js';
import { ASKING } from '../shapes.js';
import { Tokens } from './tokens.js';

/** Tokens that no message needs are given back by then, or a pause would save up a burst. */
const LAPSE_MS = 250;
/** Tokens are leased ahead for this much of a paced budget's time, or this part of another that is half free. */
const AHEAD = { pacedMs: 20, share: 1 / 128, most: 20_000 };
/** With the next token further off than this, the reader takes no message to wait for it. */
const FAR_MS = 10_000;
const MAX_JITTER_MS = 10;
/** How much each message counts in the mean cost. */
const COST_WEIGHT = 1 / 16;
/** While other readers wait for a pool, a batch waits for at most this part of it. A larger one would leave gaps. */
const CONTENDED_BATCH_SHARE = 1 / 10;

/** One budget that a reader's calls must keep to. */
export interface Rule {
  budget: Budget;
  /** As in `the rate limit of 5 per 1s`. */
  description: string;
  /** The next rule is a window of the same limit. That keeps the limit, and this bucket only spreads the calls. */
  guarded?: boolean;
}

export interface TokenLimitOptions extends Pick<Limit, 'partial' | 'pool' | 'keyOf' | 'costOf'> {
  /** Without it, the status doesn't mention the limit. */
  by?: HoldName;
  refuse?: Wait['refuse'];
  /** What a key is called in its budget's name. By default, the budget has no keys. */
  budgetKey?: (key: string) => string;
}

interface Meter extends Rule {
  /** By key. One is kept only while messages of that key are here, or just were. */
  tokens: Map<string, Tokens>;
}

/** A rate limit. Each message needs tokens of all its budgets, which are leased from Redis. */
export class TokenLimit implements Limit, Ticking {
  active = false;
  readonly partial: boolean | undefined;
  readonly pool: string | undefined;
  readonly keyOf: ((delivery: Delivery) => string) | undefined;
  readonly costOf: ((delivery: Delivery) => number) | undefined;
  private meters: Meter[] = [];
  private meanCost = 1;
  private roundTripMs = 0;
  /** Other readers of its pool are using it too. */
  private contended = false;

  constructor(
    private readonly options: TokenLimitOptions,
    protected readonly reader: PolicyContext,
  ) {
    ({ partial: this.partial, pool: this.pool, keyOf: this.keyOf, costOf: this.costOf } = options);
  }

  /** Replaces its budgets. One that stays keeps its tokens. With none, it lets everything through. */
  async follow(rules: Rule[]): Promise<void> {
    const before = this.meters;
    this.meters = rules.map((rule) => {
      const { part, paced } = rule.budget;
      const same = before.find(({ budget }) => budget.part === part && budget.paced === paced);
      for (const tokens of same?.tokens.values() ?? []) tokens.spentUntil = 0;
      return Object.assign(same ?? { tokens: new Map<string, Tokens>() }, rule);
    });
    this.active = rules.length > 0;
    this.reader.scheduler.update();
    this.reader.scheduler.wake(this);
    const gone = before.filter((meter) => !this.meters.includes(meter));
    await Promise.all(
      gone.flatMap(({ tokens }) => [...tokens.values()].flatMap((each) => each.giveBack() ?? [])),
    );
  }

  check(key: string, cost: number, batch?: FormingBatch): Wait | undefined {
    const batchCost = batch?.call.deliveries.length === 0 ? batch.cost : 0;
    let answer: Wait | undefined;
    for (const meter of this.meters) {
      const tokens = meter.tokens.get(key);
      const lacking = this.neededAtOnce(meter, cost, batchCost) - (tokens?.count ?? 0);
      if (lacking <= 0) continue;
      if (tokens && lacking >= tokens.refused && this.reader.clock.now() < tokens.spentUntil)
        return this.waitFor(meter, tokens);
      answer = ASKING;
    }
    return answer;
  }

  take(key: string, cost: number, { startedAt }: Call): void {
    if (this.costOf) this.meanCost += (cost - this.meanCost) * COST_WEIGHT;
    for (const meter of this.meters) {
      const tokens = meter.tokens.get(key);
      if (!tokens) continue;
      tokens.use(cost, meter.guarded ? undefined : startedAt);
      if (tokens.isQueued) this.reader.scheduler.leaseSoon(this, key);
      if (tokens.ahead) {
        if (tokens.count < tokens.ahead / 2 && !tokens.asking) this.reader.scheduler.leaseSoon(this, key);
      } else if (
        tokens.count === 0 &&
        tokens.ahead === undefined &&
        tokens.spentUntil === 0 &&
        !tokens.asking
      ) {
        meter.tokens.delete(key);
      }
    }
  }

  lease(key: string): void {
    const demand = this.reader.scheduler.demand(this, key);
    if (demand.messages === 0) this.leaveQueues(key);
    // A window behind a bucket is asked for no more than the bucket gave, which leaves the rest to the fleet.
    let most = Infinity;
    for (const meter of this.meters) {
      let tokens = meter.tokens.get(key);
      if (!tokens) meter.tokens.set(key, (tokens = new Tokens()));
      const lacking = this.neededAtOnce(meter, demand.firstCost, demand.batchCost) - tokens.count;
      const least = Math.max(1, lacking);
      const wanted = Math.max(lacking, Math.min(most, demand.cost + (tokens.ahead ?? 0)) - tokens.count);
      const spent =
        tokens.spentUntil > 0 && least >= tokens.refused && this.reader.clock.now() < tokens.spentUntil;
      if (!spent && wanted > 0 && this.mayAsk(meter, tokens, wanted))
        this.ask(meter, key, tokens, Math.max(least, wanted), least);
      if (lacking > 0 && (spent || meter.guarded)) return;
      most = meter.guarded ? tokens.count : Infinity;
    }
  }

  capacity(): Capacity {
    const perMs = Math.min(...this.meters.map(({ budget }) => budget.limit / budget.perMs));
    return { perSecond: (1000 * perMs) / this.meanCost, room: this.farOffMs() ? 0 : undefined };
  }

  holds(waiting: boolean): HoldReason[] {
    const farOffMs = this.farOffMs();
    const { by } = this.options;
    if (!by || (!waiting && !farOffMs)) return [];
    const spentUntil = ({ tokens }: Meter): number =>
      [...tokens.values()].reduce((latest, each) => Math.max(latest, each.spentUntil), 0);
    const { description } = this.meters.toSorted((a, b) => spentUntil(b) - spentUntil(a))[0]!;
    const until = farOffMs ? Math.round(Date.now() + farOffMs) : undefined;
    return [{ by, reason: `at ${description}`, until }];
  }

  /** Keeps the tokens that waiting messages need, gives back the rest, and forgets what Redis said of idle keys. */
  tick(now: number): void {
    const { scheduler } = this.reader;
    let next = Infinity;
    for (const meter of this.meters) {
      const lapseMs = Math.min(LAPSE_MS, meter.budget.perMs) / 2;
      for (const [key, tokens] of meter.tokens) {
        if (now - tokens.heldSince >= lapseMs) this.lapse(meter, tokens, scheduler.demand(this, key), now);
        // What the messages need may have changed since they were refused, as when their batch has.
        if ((!tokens.asking || now >= tokens.nextAskAt) && !this.keyOf) scheduler.wake(this, key);
        if (tokens.asking && now < tokens.nextAskAt) next = Math.min(next, tokens.nextAskAt);
        if (tokens.count > 0 || now - tokens.answeredAt < lapseMs) next = Math.min(next, now + lapseMs);
        // With keys, a spent budget is soon asked about again, since tokens may come back and an outage may end.
        else if (!this.partial && now < tokens.spentUntil) next = Math.min(next, tokens.spentUntil);
        else if (!tokens.asking) meter.tokens.delete(key);
      }
    }
    scheduler.tickAt(this, next);
    if (!this.partial) scheduler.update();
  }

  /**
   * A paced batch waits until it has tokens for all its items, or it would go in crumbs. A window frees tokens in the
   * sizes of earlier batches, which seldom fit, so half will do from that.
   */
  private neededAtOnce({ budget }: Meter, cost: number, batchCost: number): number {
    if (batchCost <= cost || this.partial) return cost;
    const whole = Math.min(batchCost, budget.limit * (this.contended ? CONTENDED_BATCH_SHARE : 1));
    return Math.max(cost, Math.floor(budget.paced ? whole : whole / 2));
  }

  private lapse(meter: Meter, tokens: Tokens, demand: Demand, now: number): void {
    if (!meter.guarded) tokens.dropStale(now);
    // Too few for a call are of more use to others. Not so a guarded bucket's, which has moved on and can't take them back.
    const isKept =
      meter.guarded ||
      demand.imminent ||
      tokens.count >= this.neededAtOnce(meter, demand.firstCost, demand.batchCost);
    tokens.ahead = undefined;
    void tokens.giveBack(isKept ? demand.cost : 0);
    if (!meter.guarded) tokens.renew(now);
  }

  private waitFor({ budget, description }: Meter, { spentUntil: until, unsure }: Tokens): Wait {
    if (unsure) return { reason: 'its budget is not known while Redis is away', until };
    const intervalMs = budget.perMs / budget.limit;
    return { reason: `over ${description}`, until, intervalMs, refuse: this.options.refuse };
  }

  /** The time until a spent budget has a token, if that is long. Otherwise 0. */
  private farOffMs(): number {
    if (this.partial) return 0;
    const spent = this.meters
      .flatMap(({ tokens }) => tokens.get('') ?? [])
      .filter(({ count }) => count === 0);
    const far = spent.filter(({ spentUntil, answeredAt }) => spentUntil - answeredAt > FAR_MS);
    return Math.max(0, ...far.map(({ spentUntil }) => spentUntil - this.reader.clock.now()));
  }

  /** Its messages have gone on, or now wait for another limit. To ask for nothing gives up the reader's turn. */
  private leaveQueues(key: string): void {
    for (const { budget, tokens } of this.meters) {
      const own = tokens.get(key);
      if (!own?.isQueued) continue;
      own.isQueued = false;
      void this.reader.control.take(budget, 0, 0, this.options.budgetKey?.(key));
    }
  }

  /** Beside other requests, only for what those won't bring. */
  private mayAsk({ budget }: Meter, { asking, nextAskAt }: Tokens, wanted: number): boolean {
    if (asking === 0) return true;
    const perRequest = Math.max(1, (LATENESS_MS * budget.limit) / budget.perMs);
    return wanted > asking * perRequest && this.reader.clock.now() >= nextAskAt;
  }

  private ask(meter: Meter, key: string, tokens: Tokens, wanted: number, least: number): void {
    const { clock, control, scheduler } = this.reader;
    const { budget } = meter;
    const sentAt = clock.now();
    tokens.asking += 1;
    // A bucket saves up too little to cover a slow round trip, so requests then overlap, one for each time that it fills.
    const overlaps = budget.paced && tokens.spentUntil > 0 && this.roundTripMs > LATENESS_MS;
    tokens.nextAskAt = overlaps ? sentAt + Math.max(LATENESS_MS, budget.perMs / budget.limit) : Infinity;
    if (overlaps) scheduler.tickAt(this, tokens.nextAskAt);
    void control.take(budget, wanted, least, this.options.budgetKey?.(key)).then((grant) => {
      const now = clock.now();
      tokens.asking -= 1;
      this.roundTripMs = now - sentAt;
      tokens.add(grant, now);
      if (!this.meters.includes(meter)) return void tokens.giveBack();
      if (!meter.guarded) tokens.dropStale(now, sentAt);
      const isShort = grant.granted < wanted && meter.budget === budget;
      if (budget.priority) this.contended = grant.contended === true;
      tokens.isQueued = isShort && grant.contended === true;
      tokens.answeredAt = now;
      tokens.unsure = grant.unsure === true;
      tokens.spentUntil = isShort ? this.retryAt(budget, grant, sentAt, now) : 0;
      tokens.refused = grant.granted > 0 || !this.partial ? 1 : least;
      tokens.ahead = isShort ? undefined : this.nextAhead(budget, grant, tokens.ahead);
      scheduler.tickAt(this, now + Math.min(LAPSE_MS, budget.perMs) / 2);
      scheduler.wake(this, key);
      if (!this.partial) scheduler.update();
    });
  }

  private retryAt({ perMs }: Budget, { retryInMs }: Grant, sentAt: number, now: number): number {
    if (this.partial) return now + Math.max(1, retryInMs);
    // From the sending, so that the next request arrives with its token. Without jitter, one instance would win them all.
    return Math.max(now + 1, sentAt + retryInMs + Math.random() * Math.min(MAX_JITTER_MS, perMs / 40));
  }

  /** How many tokens to lease ahead. That doubles while grants are whole and soon used, which spares round trips. */
  private nextAhead(
    { limit, perMs }: Budget,
    { left = 0 }: Grant,
    ahead: number | undefined,
  ): number | undefined {
    const spare = this.partial
      ? left >= limit / 2
        ? limit * AHEAD.share
        : 0
      : (limit * AHEAD.pacedMs) / perMs;
    if (spare < 1) return undefined;
    return ahead === undefined
      ? 0
      : Math.min(AHEAD.most, Math.floor(spare), 2 * ahead + Math.ceil(this.meanCost));
  }
}
