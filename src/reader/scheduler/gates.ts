import type { Hold } from '../../reader-status.js';
import type { Call, Delivery } from '../core/delivery.js';
import { ASKING, type Demand, type Limit, type Scheduling, type Ticking, type Wait } from '../core/shapes.js';
import type { Common } from './common.js';
import { Demands } from './demand.js';
import { Gate, RECENT_MS } from './gate.js';
import type { Intake } from './intake.js';
import type { Timer } from './timers.js';

const NOW = Promise.resolve();

/** A limit that has not said yes. */
export interface Block {
  gate: Gate;
  key: string;
  wait: Wait;
}

/** The items of a batch that is about to start, and its call, which has those that have passed. */
export interface Candidates {
  items: readonly Delivery[];
  call: Call;
}

interface GatesParts extends Common {
  intake: Intake;
  /** Intake or what is closed may have changed. `before` is what was closed until now. */
  onUpdate: (before: Wait | undefined) => void;
}

/** All of a reader's limits. It asks them together, and serves what they ask of the scheduler. */
export class Gates implements Scheduling {
  private readonly byLimit = new Map<Limit, Gate>();
  /** In the order in which they are asked. */
  private readonly all: Gate[] = [];
  private byRoute: Gate[][] = [];
  /** Of each route, those that are active. */
  private asked: Gate[][] = [];
  private readonly measures: object[] = [];
  private readonly ticks = new Map<Ticking, Timer>();
  private readonly demands: Demands;
  private leasing = false;

  constructor(private readonly parts: GatesParts) {
    this.demands = new Demands(this.all, ({ route }) => this.asked[route]!, parts);
  }

  /** A limit that is on no route is never asked. Its capacity and its holds still count. */
  gateOf(limit: Limit): Gate {
    return this.byLimit.get(limit) ?? this.add(limit);
  }

  /** Takes each route's limits. Until then, the reader takes nothing. */
  arrange(routes: Limit[][]): void {
    const gates = routes.map((limits) => limits.map((limit) => this.gateOf(limit)));
    this.all.sort((a, b) => compare(a.limit, b.limit)).forEach((gate, order) => (gate.order = order));
    this.byRoute = gates.map((each) => each.sort((a, b) => a.order - b.order));
    this.asked = gates.map(() => []);
    this.update();
  }

  /** Works out the delivery's keys and costs, which may throw. */
  measure(delivery: Delivery): undefined {
    for (const gate of this.asked[delivery.route]!) {
      gate.keyOf(delivery);
      gate.costOf(delivery);
    }
  }

  /** The first limit that says no, or else the first that must ask Redis. It takes nothing. */
  check(delivery: Delivery, batch?: Candidates): Block | undefined {
    let asking: Block | undefined;
    for (const gate of this.asked[delivery.route]!) {
      const key = gate.keyOf(delivery);
      if (batch && holdsSlot(batch.call, gate.limit, key)) continue;
      const forming = batch && { call: batch.call, cost: this.batchCost(gate, batch) };
      const wait = gate.limit.check(key, gate.costOf(delivery), forming);
      if (wait === ASKING) asking ??= { gate, key, wait };
      else if (wait) return { gate, key, wait };
    }
    return asking;
  }

  /** What a batch that has no item yet would cost. Only a limit without keys waits for all of it. */
  batchCost(gate: Gate, { items, call }: Candidates): number {
    if (call.deliveries.length > 0 || gate.limit.keyOf) return 0;
    return gate.limit.costOf ? items.reduce((sum, item) => sum + gate.costOf(item), 0) : items.length;
  }

  /**
   * The delivery waits here. Every limit that must ask Redis for it does so now, up to one that has said no. A rate
   * that has lately said no is likely to again, and what a pool gave meanwhile would be lost to its other readers.
   */
  lease(delivery: Delivery, { gate: blocker, wait }: Block): void {
    let isUnlikely = false;
    for (const gate of this.asked[delivery.route]!) {
      if ((gate === blocker && wait !== ASKING) || (isUnlikely && gate.limit.pool !== undefined)) return;
      if (!gate.limit.lease) continue;
      const key = gate.keyOf(delivery);
      if (gate !== blocker && gate.limit.check(key, gate.costOf(delivery)) !== ASKING) continue;
      this.leaseFor(gate, key);
      isUnlikely ||= gate.isPacing();
    }
  }

  take(delivery: Delivery, call: Call): void {
    for (const gate of this.asked[delivery.route]!) this.takeAt(gate, delivery, call);
  }

  /** The call has settled. */
  release(call: Call): void {
    const { startedAt, endedAt } = call;
    for (const { limit, key } of call.slots!) {
      if ((limit as Limit).partial)
        this.gateOf(limit as Limit).pace.observe(key, endedAt - startedAt, endedAt);
      limit.release!(key, call);
    }
  }

  wake(limit: Limit, key?: string): void {
    this.byLimit.get(limit)?.wake(key);
  }

  demand(limit: Limit, key: string): Demand {
    return this.demands.of(this.gateOf(limit), key);
  }

  leaseSoon(limit: Limit, key: string): void {
    this.leaseFor(this.gateOf(limit), key);
  }

  update(): void {
    const { intake, onUpdate } = this.parts;
    if (this.byRoute.length === 0) return;
    const switched = this.all.filter((gate) => gate.wasActive !== gate.limit.active);
    if (switched.length > 0) {
      this.asked = this.byRoute.map((gates) => gates.filter(({ limit }) => limit.active));
      this.demands.follow();
    }
    for (const gate of switched) if ((gate.wasActive = gate.limit.active)) this.countRunningCalls(gate);
    const { closed } = intake;
    const waiting = this.all.reduce(
      (sum, gate) => sum + (gate.limit.partial ? 0 : (gate.waiting.get('')?.size ?? 0)),
      0,
    );
    intake.follow(
      this.all.map(({ limit }) => limit),
      waiting,
    );
    onUpdate(closed);
  }

  allowedBeside(except?: Limit): { perSecond: number; atOnce: number } {
    const others = this.all.filter(({ limit }) => limit !== except && limit.active && !limit.partial);
    const capacities = others.map(({ limit }) => limit.capacity?.() ?? {});
    return {
      perSecond: Math.min(...capacities.map(({ perSecond = Infinity }) => perSecond)),
      atOnce: Math.min(...capacities.map(({ atOnce = Infinity }) => atOnce)),
    };
  }

  tickAt(target: Ticking, at: number): void {
    if (!this.ticks.has(target))
      this.ticks.set(
        target,
        this.parts.timers.create((now) => target.tick(now)),
      );
    this.ticks.get(target)!.by(at);
  }

  /** Since when a message has been waiting for a slot that is shared by all messages. */
  starvedSince(): number {
    const gates = this.all.filter(({ limit }) => limit.release && !limit.partial);
    return Math.min(...gates.map(({ waiting }) => waiting.get('')?.first?.arrivedAt ?? Infinity));
  }

  holds(): Hold[] {
    const now = this.parts.clock.now();
    return this.all.flatMap((gate) => {
      const isRecent = now - gate.waitedAt < RECENT_MS;
      const waiting =
        now - gate.refusedAt < RECENT_MS || gate.lines().some(({ wait }) => isRecent || wait !== ASKING);
      const holds = (gate.limit.active && gate.limit.holds?.(waiting)) || [];
      return holds.map(({ by, reason, until }) => {
        return { by, ceiling: this.parts.intake.under(gate.limit), reason, ...(until && { until }) };
      });
    });
  }

  /** Only a limit that still has slots to give back asks for a tick after this. */
  stop(): void {
    for (const timer of this.ticks.values()) timer.cancel();
  }

  private add(limit: Limit): Gate {
    const gate = new Gate(limit, this.parts, this.measures);
    this.byLimit.set(limit, gate);
    this.all.push(gate);
    return gate;
  }

  private takeAt(gate: Gate, delivery: Delivery, call: Call): void {
    const { limit } = gate;
    const key = gate.keyOf(delivery);
    if (limit.release) {
      if (holdsSlot(call, limit, key)) return;
      // An empty array would grow by 17 places for its first item.
      if (call.slots) call.slots.push({ limit, key });
      else call.slots = [{ limit, key }];
    }
    limit.take?.(key, gate.costOf(delivery), call);
  }

  /** A limit on calls that comes into force counts those that are running already. */
  private countRunningCalls(gate: Gate): void {
    if (!gate.limit.release || gate.limit.partial) return;
    for (const call of this.parts.inFlight.calls()) this.takeAt(gate, call.deliveries[0]!, call);
  }

  private leaseFor(gate: Gate, key: string): void {
    gate.toLease.add(key);
    if (this.leasing) return;
    this.leasing = true;
    void NOW.then(this.leaseAll);
  }

  private readonly leaseAll = (): void => {
    this.leasing = false;
    for (const gate of this.all) {
      const { limit, toLease } = gate;
      if (toLease.size === 0) continue;
      gate.toLease = new Set();
      if (limit.active) for (const key of toLease) limit.lease!(key);
    }
  };
}

function holdsSlot({ slots }: Call, limit: Limit, key: string): boolean {
  return slots !== undefined && slots.some((each) => each.limit === limit && each.key === key);
}

/**
 * A message keeps what earlier limits have granted while it waits for a later one. So those come first that lease
 * nothing, then those of a single key, then slots, and last tokens, which are wasted if they wait.
 */
function compare(one: Limit, other: Limit): number {
  const rank = ({
    lease,
    partial,
    release,
  }: Pick<Limit, 'partial'> & Partial<Record<'lease' | 'release', unknown>>): number =>
    lease ? (partial ? 1 : 3) + Number(!release) : 0;
  return rank(one) - rank(other) || (one.pool ?? '').localeCompare(other.pool ?? '', 'en');
}
