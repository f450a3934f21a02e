import type { Logger } from 'pino';
import { doublingDelay } from '../../doubling-delay.js';
import { messageOf } from '../../errors.js';
import { Refusal } from './errors.js';
import { BEAT_MS, type Heartbeat } from './heartbeat.js';
import type { RedisLink } from './link.js';
import { OutageLog } from './outages/outage-log.js';
import { NOT_A_STRING } from './stored.js';

const READ_DEADLINE_MS = 2000;
/** A key that Redis has not answered for this long is a problem. A refusal is one at once. */
const LASTING_MS = 2000;
/** After MGET has failed, each key is read with GET for this long. The time doubles while MGET goes on failing. */
const WITHOUT_MGET = { firstMs: 1000, mostMs: 300_000 };

export interface Subscriber {
  /** A sentence on what happens while its keys can't be read, and the log's line when they can again. */
  failing: string;
  back: string;
  /** Asked at each poll. */
  keys(): Iterable<string>;
  /** `sentAt` is a reading of `performance.now`. */
  onRead(key: string, value: string | undefined, sentAt: number): unknown;
}

/**
 * Reads the strings that people set, at each heartbeat. It has a connection to itself, since a write that Redis holds
 * back or hangs up on takes the reads behind it along.
 */
export class KeyPoller {
  constructor(
    readonly link: RedisLink,
    readonly heartbeat: Heartbeat,
    private readonly log: Logger,
  ) {}

  subscribe(subscriber: Subscriber): PolledKeys {
    const keys = new PolledKeys(this.link, subscriber, new OutageLog(this.log, subscriber));
    this.link.events.on('ready', keys.poll);
    this.heartbeat.every(BEAT_MS, keys.poll);
    return keys;
  }
}

/** One subscriber's keys. They are read with one MGET where that works, and need nothing but GET. */
export class PolledKeys {
  private readonly reading = new Set<string>();
  /** The keys that GET last found missing, the longest unconfirmed first. MGET says the same of a key of another type. */
  private readonly missing = new Set<string>();
  private readonly failures = new Map<string, { error: unknown; showFrom: number }>();
  private withoutMget = { until: 0, failures: 0 };

  constructor(
    private readonly link: RedisLink,
    private readonly subscriber: Subscriber,
    private readonly outageLog: OutageLog,
  ) {}

  readonly poll = (): void => {
    const all = new Set(this.subscriber.keys());
    for (const known of [this.failures, this.missing])
      for (const key of known.keys()) if (!all.has(key)) known.delete(key);
    const keys = [...all].filter((key) => !this.reading.has(key));
    // On a Cluster, or while any key fails, each is read by itself, so that a node that is away delays only its own.
    const apart =
      this.link.client.isCluster || this.failures.size > 0 || performance.now() < this.withoutMget.until;
    if (apart || keys.length <= 2) for (const key of keys) void this.read(key);
    else void this.readTogether(keys);
  };

  /** Reads a key now. It resolves once the subscriber has dealt with the value, or the read has failed. */
  async read(key: string): Promise<void> {
    const sentAt = performance.now();
    let value: string | undefined;
    this.reading.add(key);
    try {
      value = (await this.link.call(READ_DEADLINE_MS, (redis) => redis.get(key))) ?? undefined;
    } catch (error) {
      if (!(error instanceof Refusal && error.reason.startsWith('WRONGTYPE')))
        return this.failed(key, error, sentAt);
      value = NOT_A_STRING;
    } finally {
      this.reading.delete(key);
    }
    this.failures.delete(key);
    if (this.failures.size === 0) this.outageLog.worked();
    this.missing.delete(key);
    if (value === undefined) this.missing.add(key);
    await this.subscriber.onRead(key, value, sentAt);
  }

  /** Why the key's last read failed. */
  errorOf(key: string): unknown {
    return this.failures.get(key)?.error;
  }

  problems(keys: string[]): string[] {
    const failures = keys.flatMap((key) => this.failures.get(key) ?? []);
    const lasting = failures.filter(({ showFrom }) => showFrom <= performance.now());
    return [...new Set(lasting.map(({ error }) => `${messageOf(error)} ${this.subscriber.failing}`))];
  }

  private async readTogether(keys: string[]): Promise<void> {
    const sentAt = performance.now();
    const wasReady = this.link.ready;
    for (const key of keys) this.reading.add(key);
    let values: (string | null)[];
    try {
      values = await this.link.call(READ_DEADLINE_MS, (redis) => redis.mget(keys));
    } catch (error) {
      const failures = this.withoutMget.failures + 1;
      const ms = doublingDelay(failures, WITHOUT_MGET.firstMs, WITHOUT_MGET.mostMs);
      if (wasReady) this.withoutMget = { until: performance.now() + ms, failures };
      if (!(error instanceof Refusal)) for (const key of keys) this.failed(key, error, sentAt);
      for (const key of keys) void this.read(key);
      return;
    }
    const [stalest] = this.missing;
    this.withoutMget.failures = 0;
    for (const [at, key] of keys.entries()) {
      const value = values[at] ?? undefined;
      this.reading.delete(key);
      if (value !== undefined) this.missing.delete(key);
      if (value === undefined && (key === stalest || !this.missing.has(key))) void this.read(key);
      else void this.subscriber.onRead(key, value, sentAt);
    }
  }

  private failed(key: string, error: unknown, sentAt: number): void {
    if (this.link.closed) return;
    const showFrom = error instanceof Refusal ? 0 : (this.failures.get(key)?.showFrom ?? sentAt + LASTING_MS);
    this.failures.set(key, { error, showFrom });
    if (showFrom <= performance.now()) this.outageLog.failed(error);
  }
}
