import { Expiring } from '../expiring.js';
import type { Keys } from '../keys.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import { Gatherer, keyScript } from '../redis/gather.js';
import type { DedupeLease } from '../lease.js';

const FREE = 0;
const FINISHED = 1;
const RUNNING = 2;

// A key holds 'finished', or the token of the process that runs it. ARGV is a value for it and its milliseconds,
// where 0 gives the key up. One script does all three, so that they take effect in their order.
const WRITE = keyScript<[value: string, ms: number], number>(`
if ARGV[1] ~= 'finished' then
  if ARGV[2] ~= '0' and redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then return ${FREE} end
  local holder = redis.call('GET', KEYS[1])
  if holder == 'finished' then return ${FINISHED} end
  if holder ~= ARGV[1] then return ${RUNNING} end
end
if ARGV[2] == '0' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
return ${FREE}`);

/** What the leases of a process share. */
interface Shared {
  redis: RedisFeature;
  writes: Gatherer<[value: string, ms: number], number>;
  /** No two calls here have one key, so a lease in Redis with this token is one whose end Redis missed. */
  token: string;
  /** Keys that a call here has. With `missedMarks`, it keeps a twin out at an outage's edges. */
  running: Set<string>;
  missedMarks: Expiring<true>;
}

export class RedisDedupe {
  private readonly shared: Shared;

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
  ) {
    const redis = features.add({
      failing: "Dedupe uses this process's own memory meanwhile.",
      back: 'Dedupe uses Redis again.',
    });
    this.shared = {
      redis,
      writes: new Gatherer(redis, WRITE),
      token: `running:${features.instance}`,
      running: new Set(),
      missedMarks: new Expiring(),
    };
  }

  claim(reader: string, key: string, leaseMs: number): Promise<DedupeLease | 'finished' | 'running'> {
    const { running, missedMarks, writes, token } = this.shared;
    const name = this.keys.dedupe(reader, key);
    if (missedMarks.get(name)) return Promise.resolve('finished');
    if (running.size === running.add(name).size) return Promise.resolve('running');
    return new Promise((resolve) => {
      void writes.add(reader, name, [token, wholeMs(leaseMs)], (holder) => {
        if (!holder) return resolve(new RedisLease(this.shared, reader, name, leaseMs));
        running.delete(name);
        resolve(holder === FINISHED ? 'finished' : 'running');
      });
    });
  }
}

class RedisLease implements DedupeLease {
  private ended = false;

  constructor(
    private readonly shared: Shared,
    private readonly reader: string,
    private readonly name: string,
    private readonly leaseMs: number,
  ) {}

  async renew(): Promise<void> {
    if (!this.ended) await this.write(this.shared.token, wholeMs(this.leaseMs));
  }

  finish(windowMs: number): Promise<unknown> {
    const { running, missedMarks, redis, writes } = this.shared;
    this.ended = true;
    return writes.add(this.reader, this.name, ['finished', wholeMs(windowMs)], (reply) => {
      running.delete(this.name);
      if (reply !== undefined) return;
      const until = performance.now() + windowMs;
      missedMarks.set(this.name, true, windowMs);
      redis.retry(this.name, () => this.write('finished', wholeMs(until - performance.now())));
    });
  }

  async release(): Promise<void> {
    const { running, redis, token } = this.shared;
    if (this.ended) return;
    this.ended = true;
    running.delete(this.name);
    // A later call here has the same token, and its lease must stay.
    const release = async () => (running.has(this.name) ? FREE : this.write(token, 0));
    if ((await release()) === undefined) redis.retry(`${this.name} ${token}`, release);
  }

  private write(value: string, ms: number): Promise<number | undefined> {
    return this.shared.writes.ask(this.reader, this.name, value, ms);
  }
}

function wholeMs(ms: number): number {
  return Math.max(1, Math.ceil(ms));
}
