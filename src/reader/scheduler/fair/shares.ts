import type { Call, Delivery } from '../../core/delivery.js';
import { Tenant } from '../../core/tenant.js';
import type { Common } from '../common.js';
import type { Line } from '../line.js';

/** A tenant that has had less than its share may make up for this much of the reader's time. */
const CREDIT_MS = 250;
/** What a call uses at the least, so that calls which take no time are still taken in turn. */
const LEAST_MS = 0.01;
/** Beyond this many tenants, those without messages here are forgotten at once. */
const MAX_IDLE_TENANTS = 10_000;
/** Choosing looks at about this many deliveries a second. At high rates a line is short in time, so its front will do. */
const LOOKS_PER_SECOND = 2_000_000;
const LEAST_LOOKS = 16;

/**
 * Says whose call is next, by start-time fair queueing. A call uses the larger of its part of the rate and its part of
 * the slots' time. That is known only when it ends, so a tenant that holds its share of the slots also gives way.
 */
export class Shares {
  readonly tenants = new Map<string, Tenant>();
  /** What a tenant that always had messages waiting would have used by now. */
  private time = 0;
  /** Of the tenants that have messages here: how many they are, and their weights together. */
  private active = 0;
  private weights = 0;
  /** The messages that can be in calls at once, and the time that the lowest rate limit gives each. */
  private slots = 1;
  private intervalMs = LEAST_MS;
  private looks = Infinity;
  private forgetAt = MAX_IDLE_TENANTS;
  /** The last choice, and the next of its tenant. If the first went on to wait elsewhere, the second is now the best. */
  private chosen: Delivery | undefined;
  private runnerUp: Delivery | undefined;

  constructor(private readonly parts: Common) {}

  /** `startsPerSecond` is the recent rate of this instance. */
  follow(slots: number, perSecond: number, startsPerSecond: number): void {
    this.slots = slots;
    this.intervalMs = Math.max(LEAST_MS, 1000 / perSecond);
    this.looks = Math.max(LEAST_LOOKS, LOOKS_PER_SECOND / startsPerSecond);
  }

  tenantOf(key: string, weight: number): Tenant {
    let tenant = this.tenants.get(key);
    if (!tenant) {
      if (this.tenants.size >= this.forgetAt) this.forget(() => true);
      this.tenants.set(key, (tenant = new Tenant(key)));
    }
    if (tenant.held > 0) this.weights += weight - tenant.weight;
    tenant.weight = weight;
    return tenant;
  }

  join(tenant: Tenant): void {
    if (tenant.held++ > 0) return;
    this.active += 1;
    this.weights += tenant.weight;
    this.runnerUp = undefined;
  }

  leave(tenant: Tenant): void {
    if (--tenant.held > 0) return;
    this.weights = --this.active === 0 ? 0 : this.weights - tenant.weight;
  }

  start(tenant: Tenant): void {
    const begin = this.startOf(tenant);
    tenant.running += 1;
    tenant.used = begin;
    this.time = Math.max(this.time, begin);
    this.runnerUp = undefined;
    this.charge(tenant, this.intervalMs);
  }

  /** The call of one of its messages has settled. */
  settle(tenant: Tenant, { startedAt, endedAt }: Call): void {
    this.charge(tenant, Math.max(0, (endedAt - startedAt) / this.slots - this.intervalMs));
    tenant.running -= 1;
    this.leave(tenant);
  }

  /** The delivery of a line that is to go first. */
  best(line: Line): Delivery | undefined {
    let best = line.first;
    if (this.active < 2 || line.size < 2) return best;
    if (this.runnerUp?.line === line && this.chosen?.line !== line) best = this.runnerUp;
    else best = this.search(best!);
    this.chosen = best;
    this.runnerUp = best.behind?.tenant === best.tenant ? best.behind : undefined;
    return best;
  }

  /** The deliveries of a line that are to go in its next batch. */
  bestFew(line: Line, count: number): Delivery[] {
    if (this.active < 2 || line.size <= count) return line.peek(count);
    const unit = Math.max(this.intervalMs, this.parts.callCounts.meanMs / this.slots);
    const ahead = new Map<Tenant, number>();
    const turns = line.peek().map((delivery) => {
      const tenant = delivery.tenant!;
      const at = ahead.get(tenant) ?? this.startOf(tenant);
      ahead.set(tenant, at + unit / tenant.weight);
      return { delivery, at };
    });
    return turns
      .sort((a, b) => a.at - b.at)
      .slice(0, count)
      .map(({ delivery }) => delivery);
  }

  /** Forgets the tenants that have no message here, and for which `isDone`. */
  forget(isDone: (tenant: Tenant) => boolean): void {
    for (const tenant of this.tenants.values())
      if (tenant.held === 0 && isDone(tenant)) this.tenants.delete(tenant.key);
    this.forgetAt = Math.max(MAX_IDLE_TENANTS, 2 * this.active);
  }

  /** Whether it has used more than one that is new. */
  isAhead(tenant: Tenant): boolean {
    return this.active > 0 && tenant.used > this.time;
  }

  private search(first: Delivery): Delivery {
    let best = first;
    let [leastExcess, leastUsed] = [Infinity, Infinity];
    let previous: Tenant | undefined;
    let left = this.looks;
    for (let each: Delivery | undefined = first; each && left-- > 0; each = each.behind) {
      const { tenant } = each;
      // A delivery whose tenant is not known yet goes first.
      if (!tenant) return each;
      if (tenant === previous) continue;
      previous = tenant;
      const load = tenant.running / tenant.weight;
      const excess = load * this.weights >= this.slots ? load : 0;
      const used = this.startOf(tenant);
      if (excess > leastExcess || (excess === leastExcess && used >= leastUsed)) continue;
      best = each;
      leastExcess = excess;
      leastUsed = used;
    }
    return best;
  }

  private startOf({ used }: Tenant): number {
    return Math.max(used, this.time - CREDIT_MS);
  }

  private charge(tenant: Tenant, ms: number): void {
    tenant.used += ms / tenant.weight;
    this.time += ms / Math.max(this.weights, tenant.weight);
  }
}
