import { Expiring } from '../expiring.js';
import { apply, shareOf, spend } from './algorithms.js';
import type { Budget, Grant, Spending } from './spending.js';

/** For this long, an outage is waited out rather than risk a token that the fleet has spent. */
export const SHORT_OUTAGE_MS = 10_000;
const ASK_AGAIN_MS = 250;

/** What Redis last said of a budget. Times are readings of `now`. */
interface Known {
  left: number;
  at: number;
  emptyUntil: number;
  fullAt: number;
}

/** What one instance may grant by itself while Redis doesn't answer. */
export class OutageShares {
  private readonly known: Expiring<Known>;
  private readonly states: Expiring<number[]>;

  constructor(private readonly now: () => number = () => performance.now()) {
    this.known = new Expiring(now);
    this.states = new Expiring(now);
  }

  learn(
    key: string,
    { left, retryInMs, fullInMs }: { left: number; retryInMs: number; fullInMs: number },
    perMs = 0,
  ): void {
    this.states.delete(key);
    // An outage begins with a time in which the budget counts as spent, and by its end this would be out of date.
    if (retryInMs === 0 && fullInMs <= Math.min(SHORT_OUTAGE_MS, perMs)) return this.known.delete(key);
    const at = this.now();
    this.known.set(key, { left, at, emptyUntil: at + retryInMs, fullAt: at + fullInMs }, fullInMs);
  }

  take(
    key: string,
    budget: Budget,
    wanted: number,
    outage: { instances: number; since: number },
    least?: number,
  ): Grant {
    const now = this.now();
    const known = this.known.get(key);
    if (known && now < known.emptyUntil) return { granted: 0, retryInMs: Math.ceil(known.emptyUntil - now) };

    // The others may have spent everything just before the outage. A bucket then refills from empty, and a
    // window has nothing until its period has passed.
    const doubtful = now - outage.since < Math.min(SHORT_OUTAGE_MS, budget.perMs);
    if (doubtful && !budget.paced) return { granted: 0, retryInMs: ASK_AGAIN_MS, unsure: true };
    const share = shareOf(budget, outage.instances);
    const before =
      this.states.get(key) ?? (doubtful ? [0, outage.since] : shareOfKnown(budget, share, known));
    const { granted, retryInMs, state, keepMs } = spend(share, before, wanted, now, least);
    if (granted > 0) this.states.set(key, state.slice(), keepMs);
    if (!doubtful || granted === wanted) return { granted, retryInMs };
    return { granted, retryInMs: Math.min(retryInMs, ASK_AGAIN_MS), unsure: true };
  }

  /** Gives back or postdates tokens of a share, so that those which wait for another limit don't pile up. */
  change(spending: Spending, instances: number): number {
    const [now, before] = [this.now(), this.states.get(spending.key) ?? []];
    const { state, keepMs } = apply(
      { ...spending, budget: shareOf(spending.budget, instances) },
      before,
      now,
    );
    this.states.set(spending.key, state.slice(), keepMs);
    return now;
  }
}

/** The state of a share of which as much is spent as of the whole budget. */
function shareOfKnown(budget: Budget, share: Budget, known: Known | undefined): number[] {
  if (!known) return [];
  const left = Math.floor((known.left * share.limit) / budget.limit);
  if (budget.paced) return [left, known.at];
  return left < share.limit ? [known.fullAt - share.perMs, share.limit - left] : [];
}
