/** How many instances each reader or pool has, as Redis last said. */
export class InstanceCounts {
  /** The last two. The higher holds, since the first after Redis has lost its data is too low. */
  private readonly counts = new Map<string, [last: number, before: number]>();

  /** This instance is included. */
  of(name: string): number {
    return Math.max(1, ...(this.counts.get(name) ?? []));
  }

  set(name: string, count: number): void {
    this.counts.set(name, [count, this.counts.get(name)?.[0] ?? 1]);
  }
}
