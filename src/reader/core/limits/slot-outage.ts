/** Each instance is given this long to come down to its share, before any goes up to its own. */
const SETTLE_MS = 10_000;
/** An instance that knows of no other, or that is told to run, only sits out a stall. */
const STALL_MS = 1000;
/** A Redis that has lost the count is given this long to hear from every instance again. */
const RECOUNT_MS = 1500;

interface OutageRules {
  keyed: boolean;
  whenUnknown: 'pause' | 'run';
}

/** What one instance may run by itself, while Redis doesn't answer or doesn't know the whole count. */
export class SlotOutage {
  /** When the first exchange that failed was sent. */
  since: number | undefined = undefined;
  private recountUntil = -Infinity;
  /** Undefined until Redis has counted this instance. */
  private instances: number | undefined = undefined;

  constructor(readonly rules: OutageRules) {}

  /**
   * Shares round down, so that together they stay within the limit. An instance that started in the outage can't know
   * how many others there are, so it takes the least that keeps the reader going.
   */
  share(limit: number): number {
    if (this.rules.whenUnknown === 'run') return limit;
    if (this.rules.keyed) return 0;
    return this.instances === undefined ? 1 : Math.floor(limit / this.instances);
  }

  /** `had` is what it was allowed until now. */
  allowed(limit: number, had: number, now: number): number {
    const wait = this.rules.whenUnknown === 'run' || this.instances === 1 ? STALL_MS : SETTLE_MS;
    return now - this.since! >= wait ? this.share(limit) : Math.min(had, this.share(limit));
  }

  /** The most that it may ask of a Redis that answers. */
  most(limit: number, now: number): number {
    return now < this.recountUntil ? this.share(limit) : limit;
  }

  answered(instances: number, forgotten: boolean, now: number): void {
    if (forgotten || now - (this.since ?? now) >= SETTLE_MS) this.recountUntil = now + RECOUNT_MS;
    // While instances are being counted again, the number may be too low, and never too high.
    if (now >= this.recountUntil || instances > (this.instances ?? Infinity)) this.instances = instances;
    this.since = undefined;
  }
}
