const SPAN_MS = 5000;

/** The greatest of the values of the last five to ten seconds. */
class RecentMaximum {
  lastAt = -Infinity;
  private startedAt = -Infinity;
  private current = 0;
  private previous = 0;

  get value(): number {
    return Math.max(this.current, this.previous);
  }

  add(value: number, at: number): void {
    if (at - this.startedAt >= SPAN_MS) {
      this.previous = at - this.startedAt < 2 * SPAN_MS ? this.current : 0;
      this.current = 0;
      this.startedAt = at;
    }
    if (value > this.current) this.current = value;
    this.lastAt = at;
  }
}

/** How old the messages are that a reader is handling. The oldest counts, as Go nsqd mixes its disk and memory. */
export class RecentLag {
  private readonly firsts = new RecentMaximum();
  private readonly retries = new RecentMaximum();

  add(lagMs: number, attempts: number, at: number): void {
    (attempts > 1 ? this.retries : this.firsts).add(lagMs, at);
  }

  /** Retries are old by design, so they count only when there is nothing else. */
  read(at: number, running: boolean): number | undefined {
    const since = (running ? Math.max(this.firsts.lastAt, this.retries.lastAt) : at) - 2 * SPAN_MS;
    const recent = [this.firsts, this.retries].find(({ lastAt }) => lastAt > since);
    return recent && Math.round(recent.value);
  }
}
