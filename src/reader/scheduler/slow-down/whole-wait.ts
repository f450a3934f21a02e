import { formatDuration } from '../../../formats/duration.js';
import type { Call, Verdict } from '../../core/delivery.js';
import { Recovery } from '../../core/limits/recovery.js';
import type { PolicyContext } from '../../core/policy.js';
import { type SlowDownWait, waitFor } from './waits.js';

/** A reader that has had nothing to probe with for this long is no longer shown as held. */
const IDLE_MS = 5000;

/** Holds all of a reader's calls while a `slowDown` lasts, and lets them come back as after backoff. */
export class WholeWait extends Recovery {
  /** Waits since the last success. */
  private streak = 0;
  /** The items of a batch are answered one by one, and all get the same. */
  private last: { call: Call | undefined; afterSuccess: boolean } | undefined;

  constructor(reader: PolicyContext) {
    super(reader, 'slowDown');
  }

  plan(call: Call | undefined, askedMs: number | undefined): SlowDownWait {
    const afterSuccess = call && call === this.last?.call ? this.last.afterSuccess : this.streak === 0;
    this.last = { call, afterSuccess };
    // The calls that were under way when the wait began bring no news, so they double nothing.
    const leftMs = this.state === 'waiting' ? Math.max(1, this.until - this.reader.clock.now()) : undefined;
    const stale = call !== undefined && this.active && call.sequence < this.since;
    return { ms: waitFor(askedMs ?? leftMs, stale ? 0 : this.streak), afterSuccess };
  }

  /** `ms` is what is left of the longest hold. */
  follow(ms: number, pool: string | undefined): void {
    if (this.state === 'waiting') {
      if (Math.abs(this.reader.clock.now() + ms - this.until) >= 1) this.moveEnd(Math.ceil(ms));
    } else if (ms > 0) {
      this.streak += 1;
      const where = pool === undefined ? '' : ` for the pool ${JSON.stringify(pool)}`;
      this.wait(Math.ceil(ms), `a wait of ${formatDuration(Math.ceil(ms))}${where}`);
    }
  }

  override tick(now: number): void {
    super.tick(now);
    if (this.state !== 'probing' || this.reader.callCounts.started > this.since) return;
    if (now < this.until + IDLE_MS) return this.reader.scheduler.tickAt(this, this.until + IDLE_MS);
    this.state = 'healthy';
    this.proceed();
  }

  protected judge(call: Call, verdict: Verdict): void {
    if (verdict === 'success') this.streak = 0;
    if (this.state === 'probing' && verdict !== 'failure' && !call.slowedDown) this.resume();
  }

  protected override recovered(): void {
    this.streak = 0;
    this.last = undefined;
  }
}
