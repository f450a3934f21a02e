import type { Measurement } from './search.js';

const CALLS = { least: 4, mostForNoise: 40 };
/** Quick calls are measured for at least this long, since their times say more about the event loop than the upstream. */
const LEAST_MS = 50;
/** A round takes enough calls to bring the standard error down to this part of the mean. */
const PRECISION = 0.12;
/** A round waits for this part of its calls. The slowest count with their time so far. */
const AWAITED_SHARE = 0.9;
/** Nor does a small round wait for one call that has taken this many times as long as the rest. It is left out. */
const STRAGGLER = 5;

/** Measures the calls that start after the limit was last set. The first to end would be the quick ones only. */
export class Round {
  /** The calls' spread, as their standard deviation over their mean. Known once it has ended. */
  spread = 0;
  private readonly size: number;
  private firstAt: number | undefined;
  private full = false;
  private peak = 0;
  private joined = 0;
  private pending = 0;
  /** When the pending calls started, from `firstAt`, added up. */
  private pendingSince = 0;
  private count = 0;
  private sum = 0;
  private squares = 0;

  constructor(limit: number, lastSpread: number) {
    this.size = Math.max(limit, CALLS.least, Math.min(CALLS.mostForNoise, (lastSpread / PRECISION) ** 2));
  }

  /** Whether this call is one of those measured. */
  join(running: number, now: number): boolean {
    this.firstAt ??= now;
    this.peak = Math.max(this.peak, running);
    this.full ||= this.joined >= this.size && now - this.firstAt >= LEAST_MS;
    if (this.full) return false;
    this.joined += 1;
    this.pending += 1;
    this.pendingSince += now - this.firstAt;
    return true;
  }

  /** Only a call that `counts` is timed: a failure is often quicker than any real work. */
  leave(startedAt: number, counts: boolean, now: number): void {
    const ms = now - startedAt;
    this.pending -= 1;
    this.pendingSince -= startedAt - this.firstAt!;
    if (!counts) return;
    this.count += 1;
    this.sum += ms;
    this.squares += ms * ms;
  }

  /** Undefined while it goes on, and `null` if too few of its calls succeeded. */
  result(now: number): Measurement | null | undefined {
    const { count, pending, joined, sum } = this;
    if (joined < this.size || now - this.firstAt! < LEAST_MS) return undefined;
    const pendingMs = pending * (now - this.firstAt!) - this.pendingSince;
    const straggles = pending === 1 && pendingMs > (STRAGGLER * sum) / count;
    if (pending > joined * (1 - AWAITED_SHARE) && !straggles) return undefined;
    if (count < joined / 2) return null;
    const deviation = Math.sqrt(Math.max(0, this.squares / count - (sum / count) ** 2));
    const meanMs = straggles ? sum / count : (sum + pendingMs) / (count + pending);
    this.spread = meanMs > 0 ? deviation / meanMs : 0;
    return { meanMs, errorMs: (2 * deviation) / Math.sqrt(count), peak: this.peak };
  }
}
