import type { Keys } from '../keys.js';
import { EVERY_READER, type RedisFeature, type RedisFeatures } from '../redis/features.js';
import { Gatherer } from '../redis/gather.js';
import { BEAT_MS } from '../redis/heartbeat.js';
import { CHANGED, HOLD, READ } from './scripts.js';
import { SlowDowns } from './slow-downs.js';

/** Tells the fleet of this instance's holds, and hears of the others'. A hold that Redis loses still stands here. */
export class RedisSlowDowns extends SlowDowns {
  private readonly redis: RedisFeature;
  private readonly seen = new Map<string, { changed: string | null; lifted: string | null }>();
  private readonly polling = new Set<string>();
  private readonly changes: Gatherer<[], string | null>;

  constructor(
    private readonly features: RedisFeatures,
    private readonly keys: Keys,
  ) {
    super(() => performance.now());
    this.redis = features.add({
      failing: 'A slowDown holds only the instance that returns it meanwhile.',
      back: 'A slowDown holds the whole fleet again.',
    });
    this.changes = new Gatherer(this.redis, CHANGED);
    features.heartbeat.every(BEAT_MS, () => this.poll());
    features.link.events.on('ready', () => this.poll());
  }

  override watch(name: string, onChange: () => void): () => void {
    queueMicrotask(() => this.poll());
    return super.watch(name, onChange);
  }

  override hold(name: string, key: string, ms: number): void {
    super.hold(name, key, ms);
    const hash = this.keys.slowDown(name);
    const write = async (): Promise<unknown> => {
      const left = Math.ceil(this.remaining(name, key));
      return left > 0 ? this.redis.ask(EVERY_READER, HOLD, hash, key, left) : null;
    };
    void write().then((reply) => reply === undefined && this.redis.retry(`${hash} ${key}`, write));
  }

  private poll(): void {
    if (!this.features.link.ready) return;
    for (const [name, { watchers }] of this.scopes) {
      if (watchers.size === 0 || this.polling.has(name)) continue;
      this.polling.add(name);
      void this.read(name)
        .catch((err: unknown) => this.features.log.error({ err }, 'A reader failed to follow a slowDown'))
        .finally(() => this.polling.delete(name));
    }
  }

  private async read(name: string): Promise<void> {
    const [hash, seen] = [this.keys.slowDown(name), this.seen.get(name)];
    const changed = await this.changes.ask(EVERY_READER, hash);
    if (changed === undefined || changed === seen?.changed) return;
    const reply = changed === null ? undefined : await this.redis.ask(EVERY_READER, READ, hash);
    if (changed !== null && !reply) return;
    const [lifted = null, waits = []] = reply ?? [];
    this.seen.set(name, { changed, lifted });
    if (seen && lifted !== null && lifted !== seen.lifted) this.lift(name);
    this.extend(name, waits);
  }
}
