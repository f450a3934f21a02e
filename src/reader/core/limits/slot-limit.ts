import type { Priority } from '../../../control/priority.js';
import { QueueReaderError } from '../../../errors.js';
import type { HoldName } from '../../../reader-status.js';
import type { Call, Delivery } from '../delivery.js';
import { largestBatch, type PolicyContext } from '../policy.js';
import { ASKING, type Capacity, type HoldReason, type Limit, type Wait } from '../shapes.js';
import { SlotLeases } from './slot-leases.js';
import { SlotOutage } from './slot-outage.js';

export interface SlotLimitOptions extends Pick<Limit, 'pool' | 'keyOf'> {
  /** Tells it from the reader's other limits. */
  name: string;
  by: HoldName;
  /** Names it in a sentence, given "5 calls at once". */
  describe(calls: string): string;
  /** The limit holds for some of the reader's routes only. */
  routed?: boolean;
  priority?: Priority;
  whenUnknown?: 'pause' | 'run';
}

export function describeCalls(limit: number): string {
  return limit === 1 ? '1 call at a time' : `${limit} calls at once`;
}

/** At most so many calls at once, for all who share its table. It lets everything through until it has a limit. */
export class SlotLimit implements Limit {
  active = false;
  readonly partial: boolean;
  readonly pool: string | undefined;
  readonly keyOf: ((delivery: Delivery) => string) | undefined;
  private leases!: SlotLeases;
  private own = Infinity;
  private wasAway = false;

  constructor(
    private readonly options: SlotLimitOptions,
    private readonly reader: PolicyContext,
  ) {
    ({ pool: this.pool, keyOf: this.keyOf } = options);
    this.partial = options.keyOf !== undefined || options.routed === true;
  }

  /** Infinity lifts it. The promise is then for its slots to be given back. */
  setLimit(limit: number): Promise<void> | undefined {
    if (limit === this.own) return undefined;
    this.own = limit;
    this.active = limit < Infinity;
    if (this.active) (this.leases ??= this.open()).setLimit(limit);
    this.reader.scheduler.update();
    this.reader.scheduler.wake(this);
    return this.active ? undefined : this.leases.close();
  }

  check(key: string): Wait | undefined {
    const { leases } = this;
    const slots = leases.keys.get(key);
    if (leases.hasRoom(slots)) return undefined;
    if (!leases.isFull(slots)) return ASKING;
    return { reason: `over ${this.description}`, slots: leases.limit / ((slots?.rivals.length ?? 0) + 1) };
  }

  take(key: string): void {
    const slots = this.leases.slotsOf(key);
    slots.start();
    this.leases.watch(slots);
  }

  release(key: string, call: Call): void {
    this.leases.release(this.leases.slotsOf(key), call.endedAt - call.startedAt);
  }

  lease(key: string): void {
    this.leases.claimSoon(this.leases.slotsOf(key));
  }

  capacity(): Capacity {
    const { leases } = this;
    const { limit, outage } = leases;
    // When no key can start, postponing one would make way for none.
    if (outage.since !== undefined && outage.share(limit) === 0 && !this.options.routed)
      return { closed: { reason: this.reason() }, atOnce: this.partial ? undefined : limit };
    if (this.partial) return {};
    const slots = leases.keys.get('');
    const isReached = leases.isFull(slots) && this.reader.scheduler.demand(this, '').messages > 0;
    const allowed = outage.since === undefined ? slots?.allowed : outage.share(limit);
    return { atOnce: limit, share: isReached ? Math.max(1, allowed ?? 0) : undefined };
  }

  holds(waiting: boolean): HoldReason[] {
    const { by } = this.options;
    const isAway = this.leases.outage.since !== undefined;
    // A throttle is shown by its owner, whether or not a message waits.
    const isShown = isAway ? waiting || this.capacity().closed : waiting && by !== 'throttle';
    return isShown ? [{ by, reason: this.reason() }] : [];
  }

  private get description(): string {
    return this.options.describe(describeCalls(this.leases.limit));
  }

  private open(): SlotLeases {
    const { control, definition, scheduler } = this.reader;
    const { name, pool, priority, whenUnknown = 'pause' } = this.options;
    const keyed = this.keyOf !== undefined;
    const table = control.slots.open({ reader: definition.id, name, pool, priority, keyed });
    const batchSize = largestBatch(definition);
    return new SlotLeases(table, this.own, new SlotOutage({ keyed, whenUnknown }), this.reader, {
      waitingCalls: (key) => Math.ceil(scheduler.demand(this, key).messages / batchSize),
      wake: (key) => scheduler.wake(this, key),
      onLost: (key, kept) => this.abort(key, kept),
      onAnswer: () => this.onAnswer(),
    });
  }

  private onAnswer(): void {
    const { log, scheduler } = this.reader;
    const { limit, strictest, outage } = this.leases;
    const { name, pool } = this.options;
    const isAway = outage.since !== undefined;
    if (isAway || this.wasAway) scheduler.wake(this);
    if (isAway || this.wasAway || !this.partial) scheduler.update();
    this.wasAway = isAway;
    if (pool === undefined) return;
    if (strictest === undefined) return void log.problems.delete(`concurrency ${name}`);
    const differ = `The members of the pool ${JSON.stringify(pool)} differ in their concurrency limits`;
    log.report(
      `concurrency ${name}`,
      `${differ}, so the ${limit} of ${strictest} holds, not this reader's ${this.own}.`,
    );
  }

  /** The oldest calls keep what slots there are. */
  private abort(key: string, kept: number): void {
    const { inFlight, log } = this.reader;
    const calls = inFlight
      .calls()
      .filter(({ slots }) => slots?.some((each) => each.limit === this && each.key === key));
    const message = `The call has lost its slot under ${this.description}: Redis did not renew it`;
    for (const call of calls.slice(kept).filter(({ signal }) => !signal.aborted)) {
      log.write('warn', 'A call has lost its slot, so its signal is aborted', call.deliveries[0]);
      call.interrupted = true;
      call.abort(new QueueReaderError('SLOT_LOST', message, { retryable: true }));
    }
  }

  private reason(): string {
    const { outage, limit } = this.leases;
    if (outage.since === undefined) return `at ${this.description}`;
    const share = outage.share(limit);
    if (share === 0) return `Redis is away, so no call starts under ${this.description}`;
    return `Redis is away, so this instance keeps to ${share} under ${this.description}`;
  }
}
