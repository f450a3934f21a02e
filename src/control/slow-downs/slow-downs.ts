export const MAX_SLOW_DOWN_MS = 3_600_000;
/** For each reader or pool. Past it, a `slowDown` for another key delays only its own message. */
export const MAX_HELD_KEYS = 1000;
/** Stands in the place of a key, for a hold on all calls. */
export const ALL = 'all';

export interface Scope {
  /** When each hold ends, by its key. */
  holds: Map<string, number>;
  watchers: Set<() => void>;
}

/** The waits that upstreams have asked for, by reader or pool. By itself it serves a fleet of one. */
export class SlowDowns {
  protected readonly scopes = new Map<string, Scope>();

  /** `now` gives monotonic milliseconds. */
  constructor(protected readonly now: () => number) {}

  /** `name` is a reader's id, or what `poolName` gives. Gives the function that ends the watch. */
  watch(name: string, onChange: () => void): () => void {
    const { watchers } = this.scopeOf(name);
    watchers.add(onChange);
    return () => watchers.delete(onChange);
  }

  /** For how many more milliseconds it is held. */
  remaining(name: string, key: string): number {
    return Math.max(0, (this.scopes.get(name)?.holds.get(key) ?? -Infinity) - this.now());
  }

  countKeys(name: string): number {
    const { holds } = this.prune(this.scopeOf(name));
    return holds.size - Number(holds.has(ALL));
  }

  /** Never shortens a hold. Watchers in this process hear of the hold before this returns. */
  hold(name: string, key: string, ms: number): void {
    this.extend(name, [[key, ms]]);
  }

  lift(name: string): void {
    this.scopeOf(name).holds.clear();
    this.extend(name, []);
  }

  protected extend(name: string, waits: [key: string, ms: number][]): void {
    const { holds, watchers } = this.prune(this.scopeOf(name));
    for (const [key, ms] of waits) {
      if (key !== ALL && !holds.has(key) && holds.size >= MAX_HELD_KEYS) continue;
      holds.set(key, Math.max(holds.get(key) ?? -Infinity, this.now() + Math.min(MAX_SLOW_DOWN_MS, ms)));
    }
    for (const onChange of watchers) onChange();
  }

  private prune(scope: Scope): Scope {
    const now = this.now();
    for (const [key, until] of scope.holds) if (until <= now) scope.holds.delete(key);
    return scope;
  }

  private scopeOf(name: string): Scope {
    if (!this.scopes.has(name)) this.scopes.set(name, { holds: new Map(), watchers: new Set() });
    return this.scopes.get(name)!;
  }
}
