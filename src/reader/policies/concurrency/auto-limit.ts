import type { Call, Delivery, Verdict } from '../../core/delivery.js';
import { describeCalls } from '../../core/limits/slot-limit.js';
import type { Answer } from '../../core/outcomes.js';
import type { PolicyContext } from '../../core/policy.js';
import type { Capacity, HoldReason, Limit, Observer, Wait } from '../../core/shapes.js';
import { Round } from './round.js';
import { FIRST_LIMIT, Search } from './search.js';

/** The baseline is measured again this often, or at a power of two times it, so that there are this many calls' time between. */
const PROBE = { everyMs: 8000, calls: 40 };
/** A probe lasts at least this many calls' time, so that it ends for no instance before the others have measured. */
const PROBE_CALLS = 3;
/** Timeouts are an overload once they are this part of about so many calls. Fewer are the fault of their messages. */
const TIMEOUTS = { share: 0.05, calls: 50 };

/** A limit for this instance alone, which follows what the upstream can take. */
export class AutoLimit implements Limit, Observer {
  readonly active = true;
  private readonly search: Search;
  /** The calls that count, each with the round in which it is measured. One past its timeout may never settle, and doesn't. */
  private readonly calls = new Map<Call, Round | undefined>();
  private round = new Round(FIRST_LIMIT, 0);
  private timeoutShare = 0;
  /** Calls that started before the last cut say nothing about the limit since. */
  private cutAt = 0;
  private probeAt = Infinity;
  private probeUntil = -Infinity;
  private latencyMs = 0;
  private readonly unixOffset: number;

  constructor(
    readonly partial: boolean,
    private readonly reader: PolicyContext,
  ) {
    this.search = new Search(reader.definition.maxInFlight);
    this.unixOffset = Date.now() - reader.clock.now();
  }

  check(): Wait | undefined {
    const { limit } = this.search;
    return this.calls.size < limit ? undefined : { reason: `over ${this.description}`, slots: limit };
  }

  take(_key: string, _cost: number, call: Call): void {
    const now = call.startedAt;
    this.calls.set(call, this.round.join(this.calls.size + 1, now) ? this.round : undefined);
    if (now >= this.probeAt) this.probe(now);
  }

  release(): void {
    // `callEnded` frees the slot, since it also hears of a timeout.
  }

  /** Only this instance's share. Given as the fleet's limit, it would hold a ramp down to where the search stands. */
  capacity(): Capacity {
    return { share: this.search.limit };
  }

  holds(waiting: boolean): HoldReason[] {
    return waiting ? [{ by: 'concurrency', reason: `at ${this.description}` }] : [];
  }

  callEnded(call: Call, verdict: Verdict): void {
    const { search, round, calls } = this;
    const [running, measuredIn] = [calls.size, calls.get(call)];
    // A callback has failed, and there was no call.
    if (!calls.delete(call)) return;
    const now = call.endedAt;
    this.reader.scheduler.wake(this);
    const timedOut = call.state === 'stuck';
    this.timeoutShare += (Number(timedOut) - this.timeoutShare) / TIMEOUTS.calls;
    if ((call.slowedDown || (timedOut && this.timeoutShare > TIMEOUTS.share)) && this.cut(call, running))
      return;
    if (measuredIn === round) round.leave(call.startedAt, verdict === 'success', now);
    const result = round.result(now);
    if (result === undefined) return;
    if (result) search.measured(result, now);
    if (result) this.latencyMs = result.meanMs;
    if (now >= this.probeUntil) search.endProbe();
    if (this.probeAt === Infinity) this.planProbe(now);
    this.nextRound();
  }

  /** A `slowDown` from `decide` is known only after its call has ended. */
  deliveryEnded({ call }: Delivery, { slowDown }: Answer): void {
    if (slowDown?.perKey === false && call?.slots?.some(({ limit }) => limit === this))
      this.cut(call, this.calls.size + 1);
  }

  private get description(): string {
    return `the automatic limit of ${describeCalls(this.search.limit)} on this instance`;
  }

  /** False if the limit has been cut since the call started. */
  private cut(call: Call, running: number): boolean {
    if (call.sequence < this.cutAt) return false;
    this.cutAt = this.reader.callCounts.started;
    this.search.overload(running, this.reader.clock.now());
    this.nextRound();
    return true;
  }

  private probe(now: number): void {
    const late = now - this.probeAt > Math.max(PROBE.everyMs / 8, this.latencyMs);
    this.planProbe(now);
    if (late || this.calls.size < this.search.limit / 2) return;
    this.probeUntil = now + PROBE_CALLS * this.latencyMs;
    this.search.probe(this.latencyMs);
    this.nextRound();
  }

  /** By the wall clock, so that all instances ease off together. One alone would measure the others' queue. */
  private planProbe(now: number): void {
    const least = (Math.min(this.search.baselineMs, this.latencyMs) * PROBE.calls) / PROBE.everyMs;
    const period = PROBE.everyMs * 2 ** Math.max(0, Math.ceil(Math.log2(least)));
    this.probeAt = now + period - ((now + this.unixOffset) % period);
  }

  private nextRound(): void {
    this.round = new Round(this.search.limit, this.round.spread);
    this.reader.scheduler.update();
  }
}
