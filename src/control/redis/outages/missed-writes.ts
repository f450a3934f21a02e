/** Past it, the oldest is given up. */
const MAX_MISSED_WRITES = 10_000;
const AT_ONCE = 256;

/** Writes that Redis has missed, by key. A write gives undefined if it is missed again. */
export class MissedWrites {
  private readonly writes = new Map<string, () => Promise<unknown>>();
  private sending = false;

  add(key: string, write: () => Promise<unknown>): void {
    const { writes } = this;
    writes.set(key, write);
    if (writes.size > MAX_MISSED_WRITES) writes.delete(writes.keys().next().value!);
  }

  /** Starts with one write, and goes on with more for as long as any gets through. */
  async send(): Promise<void> {
    if (this.sending) return;
    this.sending = true;
    for (let count = 1; this.writes.size > 0 && (await this.sendOldest(count));) count = AT_ONCE;
    this.sending = false;
  }

  clear(): void {
    this.writes.clear();
  }

  private async sendOldest(count: number): Promise<boolean> {
    const sent = [...this.writes].slice(0, count).map(async ([key, write]) => {
      const done = (await write()) !== undefined;
      // One that fails goes to the back, so that it holds up no other node's writes.
      if (this.writes.get(key) === write && this.writes.delete(key) && !done) this.writes.set(key, write);
      return done;
    });
    return (await Promise.all(sent)).includes(true);
  }
}
