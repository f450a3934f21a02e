import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { OutboxStatus } from '../../outbox-status.js';
import type { ReaderStatus } from '../../reader-status.js';
import { VERSION } from '../../version.js';
import type { Keys } from '../keys.js';
import { RedisClock } from '../redis/clock.js';
import { EVERY_READER, type RedisFeature, type RedisFeatures } from '../redis/features.js';
import { Gatherer, keyScript } from '../redis/gather.js';
import { BEAT_MS } from '../redis/heartbeat.js';
import type { RedisLink } from '../redis/link.js';
import { NOW, script } from '../redis/script.js';
import { type Activity, ActivityMeter } from './activity.js';
import { InstanceCounts } from './instance-counts.js';
import { pidSpace } from './pids.js';
import { MAX_ROSTER_READERS, PUT_RECORDS, ROSTER_REFRESH_MS, rosterEntries } from './roster.js';
import { FILLING, FILLING_MS, FORGOTTEN_MS, type Report, REPORT_MS, SILENT_MS } from './report.js';

const WRITE_DEADLINE_MS = 2000;
const LEAVE_DEADLINE_MS = 500;
const REGISTER_DEADLINE_MS = 1500;
const REGISTER_POLL_MS = 10;

const STORE = script<[json: string, ttlMs: number], 'OK'>(
  `return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`,
  { allowOom: true },
);

type Enlisting = [id: string, ttlMs: number, ifNew: string];

// A list of instances is a sorted set, scored by when each lapses. One that is new, or that nobody has
// written to lately, also gets the name in ARGV[3].
const ENLIST = keyScript<Enlisting, number>(
  `if ARGV[3] ~= '' and redis.call('ZCOUNT', KEYS[1], now + ARGV[2] - ${SILENT_MS}, '+inf') == 0 then
  redis.call('ZADD', KEYS[1], now + ${FILLING_MS}, ARGV[3])
end
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return redis.call('ZCARD', KEYS[1])`,
  { prelude: NOW, allowOom: true },
);

interface PresenceOptions {
  service: string;
  /** Each watched key, and when on `performance.now` its last answered read was sent. */
  toggleReads(): Map<string, number | undefined>;
  /** Called when a new connection takes the reports that the last one refused. */
  onFailover(): void;
}

/** Keeps this instance's report in Redis, and learns how many instances each of its readers has. */
export class Presence {
  readonly instances = new InstanceCounts();
  readers: () => ReaderStatus[] = () => [];
  outbox: (() => OutboxStatus | undefined) | undefined;
  private readonly self: Omit<Report, 'readers' | 'rates' | 'toggleReads'>;
  private readonly meters = new Map<string, ActivityMeter>();
  private readonly link: RedisLink;
  private readonly log: Logger;
  private readonly redis: RedisFeature;
  private readonly clock: RedisClock;
  private readonly lists: Gatherer<Enlisting, number>;
  private connection = 0;
  private due = false;
  private last = { at: -Infinity, gist: '' };
  private enrolled = { at: -Infinity, gist: '' };
  private registered = new Set<string>();
  private writing = false;
  private left = false;

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
    private readonly options: PresenceOptions,
  ) {
    const [host, { pid }] = [hostname(), process];
    const id = `${host}-${pid}-${features.instance}`;
    this.self = {
      version: 1,
      release: VERSION,
      service: options.service,
      id,
      hostname: host,
      pid,
      pidSpace: pidSpace(),
      startedAt: Date.now(),
    };
    this.link = features.link;
    this.log = features.log;
    this.redis = features.add({
      failing:
        'This instance cannot report itself, so "status" may not show it and "disable --wait" cannot confirm it.',
      back: 'This instance reports itself to Redis again.',
      deadlineMs: WRITE_DEADLINE_MS,
    });
    this.clock = new RedisClock(this.redis, keys);
    this.lists = new Gatherer(this.redis, ENLIST);
    features.heartbeat.every(BEAT_MS, () => this.reportIfDue());
  }

  /**
   * An instance says that it watches a key before the read that lets its reader start. So whoever sets the key
   * and then lists the instances either sees this one, or is obeyed by that read.
   */
  async register(toggleKeys: string[]): Promise<void> {
    const deadline = performance.now() + REGISTER_DEADLINE_MS;
    const registered = () => toggleKeys.every((key) => this.registered.has(key));
    while (!registered() && !this.left && !this.refused && performance.now() < deadline) {
      this.reportIfDue();
      await sleep(REGISTER_POLL_MS);
    }
  }

  /** Reports each second, and as soon as a reader changes state or its last call ends. */
  reportIfDue(): void {
    if (this.writing || this.left || !this.link.ready) return;
    this.writing = true;
    this.write()
      .catch((err: unknown) => this.log.error({ err }, 'This instance failed to make its report'))
      .finally(() => (this.writing = false));
  }

  /** After this tick, in which many toggles may be read. */
  reportSoon(): void {
    if (this.due) return;
    this.due = true;
    queueMicrotask(() => {
      this.due = false;
      this.reportIfDue();
    });
  }

  private get refused(): boolean {
    return this.redis.problems(EVERY_READER).length > 0;
  }

  async leave(): Promise<void> {
    this.left = true;
    // Calls that outlast the drain may still run, so the report stays until it lapses.
    if (this.readers().some(({ running }) => running > 0)) return;
    const { id } = this.self;
    const lists = [this.keys.instances, ...[...this.meters.keys()].map((id) => this.keys.instancesOf(id))];
    await this.link
      .call(LEAVE_DEADLINE_MS, (redis) =>
        Promise.all([redis.del(this.keys.instance(id)), ...lists.map((list) => redis.zrem(list, id))]),
      )
      .catch(() => {
        // What could not be deleted expires by itself.
      });
  }

  private async write(): Promise<void> {
    const now = performance.now();
    const readers = this.readers();
    const reads = this.options.toggleReads();
    const gist = [...readers.map(gistOf), ...reads.keys()].join('\n');
    if (gist === this.last.gist && now - this.last.at < REPORT_MS) return;
    this.last = { at: now, gist };

    const rates = Object.fromEntries(readers.map((reader) => [reader.id, this.measure(reader, now)]));
    const toggleReads = Object.fromEntries([...reads].map(([key, at]) => [key, this.clock.timeAt(key, at)]));
    const report: Report = { ...this.self, readers, rates, toggleReads, outbox: this.outbox?.() };
    for (const key of this.registered) if (!reads.has(key)) this.registered.delete(key);

    const { redis, keys } = this;
    const { id } = report;
    const wasRefused = this.refused;
    for (const key of reads.keys()) void this.clock.read(key);
    for (const reader of readers) void this.count(reader.id);
    const replies = await Promise.all([
      redis.ask(EVERY_READER, STORE, keys.instance(id), JSON.stringify(report), FORGOTTEN_MS),
      this.lists.ask(EVERY_READER, keys.instances, id, FORGOTTEN_MS, FILLING),
    ]);
    if (replies.includes(undefined)) return;
    this.registered = new Set(reads.keys());
    if (wasRefused && this.connection !== this.link.connections) this.options.onFailover();
    this.connection = this.link.connections;
    this.enrol(readers, now);
  }

  /** The roster outlives this instance, so that its readers are missed if none is left. */
  private enrol(readers: ReaderStatus[], now: number): void {
    const gist = [this.connection, ...readers.map(({ id }) => id)].join(' ');
    if (gist === this.enrolled.gist && now - this.enrolled.at < ROSTER_REFRESH_MS) return;
    this.enrolled = { at: now, gist };
    const entries = rosterEntries(this.self.service, readers);
    this.link
      .call(WRITE_DEADLINE_MS, (redis) =>
        PUT_RECORDS(redis, this.keys.roster, MAX_ROSTER_READERS, ...entries),
      )
      .catch(() => {
        // The commands and the dashboard also write it.
      });
  }

  private async count(reader: string): Promise<void> {
    const count = await this.lists.ask(reader, this.keys.instancesOf(reader), this.self.id, SILENT_MS, '');
    if (count !== undefined) this.instances.set(reader, count);
  }

  private measure(reader: ReaderStatus, at: number): Activity {
    if (!this.meters.has(reader.id)) this.meters.set(reader.id, new ActivityMeter());
    return this.meters.get(reader.id)!.measure(reader, at);
  }
}

function gistOf({ id, state, toggle, running, connections, fair }: ReaderStatus): string {
  const stopped = toggle.disabledBy.length > 0 && running === 0;
  const keys = fair?.disabled?.map((each) => `${each.key} ${each.running === 0}`) ?? [];
  return [id, state, ...toggle.disabledBy, stopped, connections.length, ...keys].join(' ');
}
