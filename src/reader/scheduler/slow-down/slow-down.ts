import { poolName } from '../../../control/keys.js';
import { ALL, MAX_SLOW_DOWN_MS } from '../../../control/slow-downs/slow-downs.js';
import { formatDuration } from '../../../formats/duration.js';
import type { ReaderStatus } from '../../../reader-status.js';
import type { Route } from '../../core/definition.js';
import type { Call, Delivery, Verdict } from '../../core/delivery.js';
import { discarded } from '../../core/options.js';
import type { Answer, SlowDownRequest } from '../../core/outcomes.js';
import type { Parts, PolicyContext } from '../../core/policy.js';
import { isAlone } from '../../core/retries.js';
import type { HoldReason, Limit, Observer, Ticking } from '../../core/shapes.js';
import type { Gates } from '../gates.js';
import { HeldKeyLimit, HeldKeys, STREAK_MS } from './held-keys.js';
import { MAX_SLOW_DOWNS } from './waits.js';
import { WholeWait } from './whole-wait.js';

/** The message comes back a little after the hold ends, so that the probe is another one if there is any. */
const LATER = { leastMs: 100, share: 0.1 };
const TICK_MS = 500;

/** A limit with keys, and the decorator that made it. */
export interface KeyedLimit extends Required<Pick<Limit, 'keyOf'>>, Pick<Limit, 'pool'> {
  /** The same on every instance, as in `@RateLimit0`. */
  name: string;
}

/** Every reader obeys `slowDown`, its own and its pools'. Until there is one, its limits are not active. */
export class SlowDown implements Observer, Ticking {
  private readonly pools: string[];
  private readonly names: string[];
  private readonly whole: WholeWait;
  private readonly keys: HeldKeys;
  private readonly keyLimits: HeldKeyLimit[][];
  private readonly unwatch: (() => void)[];
  /** While any key is held, or lately was. */
  private holdsKeys = false;
  private keyHeldAt = 0;

  constructor(
    keyed: KeyedLimit[][],
    gates: Gates,
    private readonly reader: PolicyContext,
  ) {
    const { control, definition } = reader;
    const limitOf = ({ keyOf, pool, name }: KeyedLimit): HeldKeyLimit =>
      pool === undefined
        ? new HeldKeyLimit(keyOf, definition.id, name, reader)
        : new HeldKeyLimit(keyOf, poolName(pool), '', reader);
    this.pools = poolsOf(definition.routes);
    this.names = this.namesFor(definition.routes);
    this.whole = new WholeWait(reader);
    this.keyLimits = keyed.map((limits) => limits.map(limitOf));
    this.keys = new HeldKeys(this.keyLimits, gates, reader);
    this.unwatch = this.names.map((name) => control.slowDowns.watch(name, () => this.follow()));
    this.follow();
  }

  partsFor(route: number): Parts {
    return { limits: [this.whole, ...this.keyLimits[route]!], observer: this };
  }

  /** The user's code has returned `slowDown`. Gives the answer in its place. */
  answer(delivery: Delivery, answer: Answer, request: SlowDownRequest): Answer {
    const { control, definition } = this.reader;
    const route = definition.routes[delivery.route]!;
    const forKeys = request.perKey ? this.keys.hold(delivery, request.ms) : undefined;
    const { ms, afterSuccess } = forKeys ?? this.whole.plan(delivery.call, request.ms);
    if (!forKeys) for (const name of this.namesFor([route])) control.slowDowns.hold(name, ALL, ms);

    // With no success in between, it is the upstream that is slow, and the message is not to blame.
    const { slowDowns } = delivery.history;
    const counts = afterSuccess || slowDowns === 0;
    if (counts && slowDowns + 1 >= MAX_SLOW_DOWNS && isAlone(delivery)) {
      const name = discarded(delivery.replayed ? 'deadLetter' : route.retry.whenExhausted);
      const reason = `slowed down ${MAX_SLOW_DOWNS} times, while other messages succeeded`;
      return { name, reason, fault: answer.fault, error: answer.error };
    }
    const delay = Math.min(
      MAX_SLOW_DOWN_MS,
      Math.ceil(ms + LATER.leastMs + ms * LATER.share * Math.random()),
    );
    const reason = `slowDown for ${formatDuration(Math.round(ms))}`;
    return { ...answer, reason, delay, slowDown: { ...request, counts } };
  }

  callEnded(call: Call, verdict: Verdict): void {
    if (this.whole.active) this.whole.callEnded(call, verdict);
    if (this.holdsKeys) this.keys.callEnded(call, verdict);
  }

  status(status: ReaderStatus): void {
    if (this.pools.length > 0) status.pools = [...this.pools];
  }

  stop(): void {
    for (const unwatch of this.unwatch) unwatch();
  }

  tick(now: number): void {
    const { scheduler } = this.reader;
    const isHeld = this.countKeys() > 0;
    if (isHeld) this.keyHeldAt = now;
    this.holdsKeys = isHeld || (this.holdsKeys && now - this.keyHeldAt < 2 * STREAK_MS);
    if (this.holdsKeys) scheduler.tickAt(this, now + TICK_MS);
    for (const limit of this.keyLimits.flat()) {
      limit.active = isHeld;
      scheduler.wake(limit);
    }
    scheduler.update();
  }

  holds(): HoldReason[] {
    const count = this.countKeys();
    const reason = `messages of ${count === 1 ? '1 key' : `${count} keys`} wait, and others go on`;
    return count > 0 ? [{ by: 'slowDown', reason }] : [];
  }

  private countKeys(): number {
    return this.names.reduce((sum, name) => sum + this.reader.control.slowDowns.countKeys(name), 0);
  }

  private namesFor(routes: Route[]): string[] {
    return [this.reader.definition.id, ...poolsOf(routes).map(poolName)];
  }

  private follow(): void {
    const { clock, control, definition } = this.reader;
    const left = (name: string): number => control.slowDowns.remaining(name, ALL);
    const [longest] = [
      ...this.pools.map((pool) => ({ pool, ms: left(poolName(pool)) })),
      { pool: undefined, ms: left(definition.id) },
    ].sort((a, b) => b.ms - a.ms);
    this.whole.follow(longest!.ms, longest!.pool);
    this.tick(clock.now());
  }
}

function poolsOf(routes: Route[]): string[] {
  const uses = routes.flatMap(({ policies }) => policies);
  return [...new Set(uses.flatMap(({ settings }) => (settings as { pool?: string }).pool ?? []))];
}
