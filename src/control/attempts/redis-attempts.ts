import { Expiring } from '../expiring.js';
import type { Keys } from '../keys.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import {
  apply,
  AT,
  type AttemptChange,
  type AttemptRecord,
  type AttemptRecords,
  KEEP_MS,
  merge,
  numbersOf,
  recordOf,
} from './record.js';
import { EVICTING_MS, FORGET, READ, WRITE } from './scripts.js';

/** For each reader, which is about 35 MB. Past it, each new record takes the place of an old one. */
const MAX_RECORDS = 250_000;
/** A script holds Redis up while it runs. */
const MAX_MESSAGES = 500;
/** A Redis that has taken none of this process's records may be failing over or being given memory, for this long. */
const REFUSED_MS = 600_000;
/** The changes that Redis has missed are kept apart up to this many for a message, and merged beyond. */
const MAX_MISSED = 4;
const PROBE = ['probe', numbersOf({}).join(' '), 'probe', FORGET];
const BY_DELIVERIES =
  "Attempts go by nsqd's count of deliveries, so a message that has waited may be exhausted early.";

/** One reader's work of one tick. The writes go first. */
interface Request {
  pairs: string[];
  reads: string[];
  /** `stored` is undefined if Redis did not answer the reads. */
  reply: Promise<{ written: boolean; stored: (string | number)[] | undefined }>;
}

/** What Redis misses is kept in memory, counted on top of what it says, and written back. */
export class RedisAttempts implements AttemptRecords {
  private readonly redis: RedisFeature;
  private readonly missed = new Expiring<AttemptChange[]>();
  /** When the messages that this process has seen are due, so that an outage doesn't end their wait. */
  private readonly dueAt = new Expiring<number>();
  private readonly filling = new Map<string, Request>();
  /** The readers whose records Redis has taken. */
  private readonly accepted = new Set<string>();
  private readonly evicting = new Expiring<true>();

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
    private readonly most = MAX_RECORDS,
  ) {
    this.redis = features.add({
      failing: "Messages' attempts are recorded in this process alone meanwhile.",
      back: "Messages' attempts are recorded in Redis again.",
    });
  }

  async read(reader: string, message: string): Promise<AttemptRecord> {
    const name = `${reader} ${message}`;
    const request = this.requestOf(reader);
    const place = request.reads.push(message);
    const text = (await request.reply).stored?.[place];
    const stored = text ? String(text).split(' ').map(Number) : [];
    if (text === undefined) stored[AT.dueAt] = this.dueAt.get(name) ?? 0;
    else this.keepDueAt(name, stored[AT.dueAt]);
    const numbers = (this.missed.get(name) ?? []).reduce(apply, stored);
    return recordOf(numbers, text !== undefined, this.basisOf(reader));
  }

  async add(reader: string, message: string, change: AttemptChange): Promise<void> {
    const name = `${reader} ${message}`;
    this.keepDueAt(name, change.dueAt);
    if (await this.write(reader, message, [change])) return;
    // A write that missed its deadline may still land, and evidence that is counted twice would condemn a message.
    const { marks = 0, strikes = 0, runningAt } = change;
    const harmless = {
      ...change,
      marks: Math.min(0, marks),
      strikes: Math.min(0, strikes),
      runningAt: runningAt === 0 ? 0 : undefined,
    };
    const changes = [...(this.missed.get(name) ?? []), harmless];
    // The first stays by itself, since it is the one that may have landed.
    if (changes.length > MAX_MISSED) changes.splice(1, 2, merge(changes[1]!, changes[2]!));
    this.missed.set(name, changes, KEEP_MS);
    this.redis.retry(name, () => this.writeBack(reader, message));
  }

  async forget(reader: string, message: string): Promise<void> {
    const name = `${reader} ${message}`;
    this.missed.delete(name);
    this.dueAt.delete(name);
    const request = this.requestOf(reader);
    request.pairs.push(message, FORGET);
    await request.reply;
  }

  areKept(reader: string): boolean {
    return this.accepted.has(reader) && this.basisOf(reader) === 'records';
  }

  problems(reader: string): string[] {
    if (this.basisOf(reader) !== 'deliveries') return [];
    if (!this.evicting.get(reader)) return [`Redis refuses the records of attempts. ${BY_DELIVERIES}`];
    return [
      `Over ${this.most.toLocaleString('en')} messages are waiting to come back, so their records are being evicted. ${BY_DELIVERIES}`,
    ];
  }

  private basisOf(reader: string): AttemptRecord['basis'] {
    if (this.evicting.get(reader)) return 'deliveries';
    // A Redis that has taken records will again. Until then, a message that always fails ends by this process's count.
    if (this.accepted.has(reader)) return 'records';
    const refusedMs = performance.now() - this.redis.refusedSince(reader);
    if (refusedMs < 0) return 'records';
    return refusedMs < REFUSED_MS && this.redis.mayRelent(reader) ? 'unproven' : 'deliveries';
  }

  private keepDueAt(name: string, dueAt = 0): void {
    if (dueAt > Date.now()) this.dueAt.set(name, dueAt, dueAt - Date.now());
  }

  private async write(reader: string, message: string, changes: AttemptChange[]): Promise<boolean> {
    const request = this.requestOf(reader);
    for (const change of changes) request.pairs.push(message, numbersOf(change).join(' '));
    return (await request.reply).written;
  }

  private async writeBack(reader: string, message: string): Promise<true | undefined> {
    const name = `${reader} ${message}`;
    const sent = this.missed.get(name) ?? [];
    if (sent.length > 0 && !(await this.write(reader, message, sent))) return undefined;
    const left = this.missed.get(name)?.filter((change) => !sent.includes(change)) ?? [];
    if (left.length > 0) this.missed.set(name, left, KEEP_MS);
    else this.missed.delete(name);
    return true;
  }

  private requestOf(reader: string): Request {
    const open = this.filling.get(reader);
    if (open && open.pairs.length / 2 + open.reads.length < MAX_MESSAGES) return open;
    const request: Request = {
      pairs: [],
      reads: [],
      reply: new Promise((resolve) => process.nextTick(() => resolve(this.send(reader, request)))),
    };
    this.filling.set(reader, request);
    return request;
  }

  private async send(reader: string, request: Request): Request['reply'] {
    const { pairs, reads } = request;
    const key = this.keys.attempts(reader);
    if (this.filling.get(reader) === request) this.filling.delete(reader);
    // A replica or a full Redis answers reads. Only a write shows whether records can be kept.
    if (!this.accepted.has(reader) || this.redis.refusedSince(reader) < Infinity) pairs.unshift(...PROBE);
    const [written, stored] = await Promise.all([
      pairs.length > 0 ? this.redis.ask(reader, WRITE, key, this.most, ...pairs) : undefined,
      reads.length > 0 ? this.redis.ask(reader, READ, key, ...reads) : undefined,
    ]);
    if (written) this.accepted.add(reader);
    if (stored?.[0] === 1) this.evicting.set(reader, true, EVICTING_MS);
    else if (stored) this.evicting.delete(reader);
    return { written: written !== undefined, stored };
  }
}
