interface Streak {
  first: number;
  last: number;
  failures: number;
}

/**
 * Calls that did not succeed, joined where they started one after another. A call that succeeded, or is still
 * running, leaves a gap. Counting in the order of ending would not do, since failures are quicker than successes.
 */
export class Streaks {
  /** Each streak under its first and its last sequence number, the longest unchanged first. */
  private readonly ends = new Map<number, Streak>();

  /** No more than `most` are kept. Only one that touches a running call can still grow. */
  constructor(private readonly most: number) {}

  /** Gives the streak that the call is now part of. */
  add(sequence: number, counts: boolean): Streak {
    const { ends } = this;
    const [before, after] = [this.take(sequence - 1), this.take(sequence + 1)];
    const streak = {
      first: before?.first ?? sequence,
      last: after?.last ?? sequence,
      failures: (before?.failures ?? 0) + Number(counts) + (after?.failures ?? 0),
    };
    ends.set(streak.first, streak).set(streak.last, streak);
    while (ends.size > 2 * this.most) this.take(ends.keys().next().value!);
    return streak;
  }

  clear(): void {
    this.ends.clear();
  }

  private take(end: number): Streak | undefined {
    const streak = this.ends.get(end);
    if (!streak) return undefined;
    this.ends.delete(streak.first);
    this.ends.delete(streak.last);
    return streak;
  }
}
