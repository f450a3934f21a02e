import { LRUCache } from 'lru-cache';
import { detached } from '../formats/text.js';

/** Of each kind. Past it, the one unused for longest is forgotten. */
export const MAX_MEMORY_KEYS = 100_000;

/** Values in memory that expire, as keys in Redis do. */
export class Expiring<Value> {
  // `max` would allocate all its room at once.
  private readonly entries = new LRUCache<string, { value: Value; until: number }>({
    maxSize: MAX_MEMORY_KEYS,
    sizeCalculation: () => 1,
  });

  constructor(private readonly now: () => number = () => performance.now()) {}

  get(key: string): Value | undefined {
    const entry = this.entries.size > 0 ? this.entries.get(key) : undefined;
    return entry && entry.until > this.now() ? entry.value : undefined;
  }

  set(key: string, value: Value, keepMs: number): void {
    const { entries } = this;
    const now = this.now();
    const entry = entries.get(key);
    if (entry) {
      entry.value = value;
      entry.until = now + keepMs;
      return;
    }
    entries.set(detached(key), { value, until: now + keepMs });
    // A key is seldom asked for again, so each new one clears out more than it adds.
    for (let left = 4; left > 0 && (entries.rvalues().next().value?.until ?? Infinity) <= now; left--)
      entries.pop();
  }

  delete(key: string): void {
    this.entries.delete(key);
  }
}
