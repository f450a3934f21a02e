import type { Priority } from '../priority.js';

export interface Budget {
  /** The reader's id. */
  reader: string;
  /** The budget is the pool's, and not the reader's own. */
  pool?: string;
  /** Tells it from the other budgets of its reader or pool. */
  part?: string;
  /** Where it is given, the pool's readers take turns at the budget. */
  priority?: Priority;
  limit: number;
  perMs: number;
  /**
   * True spreads tokens evenly over the period, and false gives them out at once. Either way, no span
   * of `perMs` gets more than `limit`.
   */
  paced: boolean;
}

export interface Grant {
  /** From 0 to the number wanted. */
  granted: number;
  /** When the next token is due, if fewer were granted than wanted. */
  retryInMs: number;
  /** What the budget still has, where Redis has said. */
  left?: number;
  /** Redis is away, and the budget may not be spent. Ask again after `retryInMs`, and drop nothing for it. */
  unsure?: boolean;
  /** Other readers of its pool are using it too. */
  contended?: boolean;
  /** Returns tokens that no call has used. Absent where that can't be done. */
  giveBack?(this: void, count: number): Promise<void>;
  /** Has tokens that are used late count from now. */
  postdate?(this: void, count: number): Promise<void>;
}

export const TAKE = 0;
export const GIVE_BACK = 1;
/** Counts tokens of an earlier grant as if they were granted now. */
export const POSTDATE = 2;

/** One change to a budget. */
export interface Spending {
  budget: Budget;
  /** The budget's name in Redis. */
  key: string;
  action: typeof TAKE | typeof GIVE_BACK | typeof POSTDATE;
  count: number;
  /** To take: the fewest that are of use. */
  least: number;
  /** Otherwise: when the tokens were granted, on the budget's clock. */
  grantedAt: number;
}

/** A budget's state is a list of numbers, which means nothing after `keepMs`. */
export interface Spent extends Grant {
  state: number[];
  keepMs: number;
}

/** A grant whose tokens can be given back or postdated. `change` gives the budget's time, if it was reached. */
export function grantOf(
  { budget, key }: Spending,
  grant: Grant,
  grantedAt: number,
  change: (spending: Spending) => Promise<number | undefined>,
): Grant {
  if (grant.granted === 0) return grant;
  grant.giveBack = async (count) =>
    void (await change({ budget, key, action: GIVE_BACK, count, least: 0, grantedAt }));
  grant.postdate = async (count) => {
    grantedAt = (await change({ budget, key, action: POSTDATE, count, least: 0, grantedAt })) ?? grantedAt;
  };
  return grant;
}
