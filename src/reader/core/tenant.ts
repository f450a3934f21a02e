/** One key of `@Fair`, as this instance sees it. It is kept while the key has messages here, or lately had. */
export class Tenant {
  weight = 1;
  /** The tenant's deliveries that are not on their way to a lane, and how many of those are in calls and are parked. */
  held = 0;
  running = 0;
  parked = 0;
  /** What its calls have used, over its weight. Of the tenants that wait, the one that has used least goes first. */
  used = -Infinity;
  /** How many of its messages have come from the reader's own channel during one backlog, and which backlog that is. */
  arrivals = 0;
  backlog = -1;
  /** How often in a row a limit has had no room for one key of its messages, and when it last had none. */
  refusals = { key: '', count: 0, at: -Infinity };
  /** Until then, on the reader's clock, its messages are moved to a lane while others could be behind them. */
  heavyUntil = -Infinity;
  /** Where its messages go, once it has been heavy. */
  lane: number | Promise<number> | undefined = undefined;

  constructor(readonly key: string) {}

  get waiting(): number {
    return this.held - this.running;
  }
}
