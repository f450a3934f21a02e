import { LATENESS_MS } from '../../../control/budgets/bucket.js';
import type { Grant } from '../../../control/budgets/spending.js';

/** Longer than Redis is waited for, so tokens this old show that the process has stalled. Others may have spent their place. */
const STALE_MS = 600;

interface Held {
  grant: Grant;
  left: number;
  /** The time from which the budget counts these tokens, on the reader's clock. */
  at: number;
}

/** One key's part of a budget: the tokens that this instance has been granted, and what Redis last said of it. */
export class Tokens {
  count = 0;
  /** The requests that Redis has yet to answer, and from when another may be sent beside them. */
  asking = 0;
  nextAskAt = Infinity;
  /** Redis counts the reader as waiting for its turn at a pool, and holds the pool's other readers back for it. */
  isQueued = false;
  /** When Redis last answered. */
  answeredAt = 0;
  /** Until then, it is no use to ask for `refused` tokens or more. */
  spentUntil = 0;
  refused = 1;
  /** Redis is away, so the budget may not be spent after all. */
  unsure = false;
  /** How many tokens are leased beyond the demand. Undefined while the budget has none to spare. */
  ahead: number | undefined = undefined;
  /** Oldest first. */
  private held: Held[] = [];
  private wasStale = false;

  /** Since when its oldest token counts. */
  get heldSince(): number {
    return this.held[0]?.at ?? Infinity;
  }

  add(grant: Grant, now: number): void {
    if (grant.granted === 0) return;
    this.count += grant.granted;
    this.held.push({ grant, left: grant.granted, at: now });
  }

  /**
   * Given `now`, tokens that are used late count from then, so that no window holds too many calls. The rest of their
   * grant is postdated with them, which spares a request for each call.
   */
  use(count: number, now = -Infinity): void {
    this.count -= count;
    for (let owed = count; owed > 0;) {
      const oldest = this.held[0]!;
      const used = Math.min(owed, oldest.left);
      if (now - oldest.at > LATENESS_MS) postdate(oldest, now);
      owed -= used;
      oldest.left -= used;
      if (oldest.left === 0) this.held.shift();
    }
  }

  /**
   * Gives all back after a stall. `sentAt` is that of a request that has just been answered. It never does so twice in a
   * row, or a process that is always blocked would start no call.
   */
  dropStale(now: number, sentAt = now): void {
    this.wasStale = !this.wasStale && now - Math.min(sentAt, this.heldSince) > STALE_MS;
    if (this.wasStale) void this.giveBack();
  }

  /** Has all its tokens count from now. */
  renew(now: number): void {
    for (const each of this.held) postdate(each, now);
  }

  /** Gives back all but the newest `keep`. Requests take effect in their order, so the last one's promise is enough. */
  giveBack(keep = 0): Promise<void> | undefined {
    let last: Promise<void> | undefined;
    while (this.count > keep) {
      const oldest = this.held[0]!;
      const count = Math.min(oldest.left, this.count - keep);
      last = oldest.grant.giveBack?.(count) ?? last;
      this.count -= count;
      oldest.left -= count;
      if (oldest.left === 0) this.held.shift();
    }
    return last;
  }
}

function postdate(held: Held, now: number): void {
  void held.grant.postdate?.(held.left);
  held.at = now;
}
