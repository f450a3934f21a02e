import { Expiring } from '../expiring.js';
import { apply } from './algorithms.js';
import { type Grant, grantOf, type Spending, TAKE } from './spending.js';
import { takeInTurn, takesTurns, type Turn } from './turns.js';

/** The budgets of a fleet of one. */
export class MemoryBudgets {
  private readonly states: Expiring<number[]>;
  private readonly turns: Expiring<Turn[]>;

  constructor(private readonly now: () => number) {
    this.states = new Expiring(now);
    this.turns = new Expiring(now);
  }

  take(spending: Spending): Promise<Grant> {
    const now = this.now();
    const grant = takesTurns(spending) ? this.spendInTurn(spending, now) : this.spend(spending, now);
    return Promise.resolve(grantOf(spending, grant, now, this.change));
  }

  private readonly change = (spending: Spending): Promise<number> => {
    const now = this.now();
    this.spend(spending, now);
    return Promise.resolve(now);
  };

  private spendInTurn(spending: Spending, now: number): Grant {
    const { key } = spending;
    const { grant, turns } = takeInTurn(spending, this.turns.get(key) ?? [], now, (count) =>
      this.spend({ ...spending, count }, now),
    );
    if (turns.length > 0) this.turns.set(key, turns, Math.max(...turns.map((turn) => turn[4])) - now);
    else this.turns.delete(key);
    return grant;
  }

  private spend(spending: Spending, now: number): Grant {
    const { granted, retryInMs, state, keepMs } = apply(spending, this.states.get(spending.key) ?? [], now);
    // The copy has no room to grow, which is most of a short list.
    if (granted > 0 || spending.action !== TAKE) this.states.set(spending.key, state.slice(), keepMs);
    return { granted, retryInMs };
  }
}
