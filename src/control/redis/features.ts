import { randomBytes } from 'node:crypto';
import type { Logger } from 'pino';
import type { Keys } from '../keys.js';
import { Refusal } from './errors.js';
import { Heartbeat } from './heartbeat.js';
import type { RedisLink } from './link.js';
import { MissedWrites } from './outages/missed-writes.js';
import { OneServer } from './one-server.js';
import { OutageLog } from './outages/outage-log.js';
import { Outages } from './outages/outages.js';
import type { Command } from './script.js';

/** Stands for a reader's id in calls that are made for the whole instance. */
export const EVERY_READER = '*';

export interface FeatureOptions {
  /** A sentence on what happens while Redis doesn't serve the feature, for the log and the status. */
  failing: string;
  /** The log's line when it does again. */
  back: string;
  /** For a feature that no message waits for. It is asked in an outage too, since a slow Redis may still serve it. */
  deadlineMs?: number;
}

/** A command that writes only sometimes is refused only sometimes. Refusals this close together are one spell. */
const SPELL_MS = 2000;
/** How often missed writes are tried again. */
const RETRY_MS = 1000;

/** Times are readings of `performance.now`. */
interface Refused {
  since: number;
  last: number;
  /** Absent once Redis has obeyed again. */
  error?: Refusal;
}

/** One connection's features. They share its outages, and one that is refused leaves the others alone. */
export class RedisFeatures {
  /** Names this instance in everything that it writes. */
  readonly instance = randomBytes(6).toString('hex');
  readonly heartbeat = new Heartbeat();
  readonly outages: Outages;
  readonly oneServer: OneServer;
  readonly missed = new MissedWrites();
  private readonly features: RedisFeature[] = [];

  constructor(
    readonly link: RedisLink,
    readonly log: Logger,
    readonly deadlineMs: number,
    keys: Keys,
  ) {
    this.oneServer = new OneServer(link, keys);
    this.outages = new Outages(link, deadlineMs, () => void this.missed.send());
    this.heartbeat.every(RETRY_MS, () => void this.missed.send());
  }

  add(options: FeatureOptions): RedisFeature {
    const feature = new RedisFeature(this, options);
    this.features.push(feature);
    return feature;
  }

  problems(reader: string): string[] {
    return this.features.flatMap((feature) => feature.problems(reader));
  }

  close(): void {
    this.heartbeat.stop();
    this.missed.clear();
    this.link.close();
  }
}

/** How one feature asks Redis. */
export class RedisFeature {
  /** By reader, then by command. Each stands until Redis next obeys that command for that reader. */
  private readonly refusals = new Map<string, Map<unknown, Refused>>();
  private readonly outageLog: OutageLog;

  constructor(
    private readonly shared: RedisFeatures,
    private readonly options: FeatureOptions,
  ) {
    this.outageLog = new OutageLog(shared.log, options);
  }

  /**
   * Undefined if Redis refused or missed the deadline, and at once while the key's node is away.
   * Refusals are told apart by `command`, so pass the same function each time. Each of the readers hears of them.
   */
  async ask<Args extends unknown[], Reply>(
    readers: string | Set<string>,
    command: Command<Args, Reply>,
    key: string,
    ...args: Args
  ): Promise<Reply | undefined> {
    const { link, outages, deadlineMs } = this.shared;
    const outage = this.options.deadlineMs === undefined && outages.of(key);
    if (outage) return this.failed(outage.error);
    try {
      const reply = await link.call(this.options.deadlineMs ?? deadlineMs, (redis) =>
        command(redis, key, ...args),
      );
      if (this.refusals.size > 0) for (const reader of each(readers)) this.obeyed(reader, command);
      if (this.refusals.size === 0 || this.allObeyed()) this.outageLog.worked();
      return reply;
    } catch (error) {
      if (!(error instanceof Refusal)) outages.begin(key, error);
      else for (const reader of each(readers)) this.refused(reader, command, error);
      return this.failed(error);
    }
  }

  /** Whether one script may be given any keys. */
  onOneServer(): boolean {
    return this.shared.oneServer.holdsAllKeys();
  }

  /** Repeats a write that Redis has missed until it gives something other than undefined. A key keeps its last. */
  retry(key: string, write: () => Promise<unknown>): void {
    if (!this.shared.link.closed) this.shared.missed.add(key, write);
  }

  /** Since when, on `performance.now`, the key's node has been away or the reader has been refused. */
  failingSince(reader: string, key: string): number {
    return Math.min(this.shared.outages.of(key)?.since ?? performance.now(), this.refusedSince(reader));
  }

  /** Infinity if the reader is not being refused. */
  refusedSince(reader: string): number {
    return this.refusals.size === 0 ? Infinity : Math.min(...this.standing(reader).map(({ since }) => since));
  }

  /** Whether Redis may stop refusing the reader with no change to how it is set up. */
  mayRelent(reader: string): boolean {
    return this.standing(reader).every(({ error }) => error!.mayPass);
  }

  problems(reader: string): string[] {
    const refusals = [...this.standing(reader), ...this.standing(EVERY_READER)];
    return [...new Set(refusals.map(({ error }) => `${error!.message} ${this.options.failing}`))];
  }

  private standing(reader: string): Refused[] {
    return [...(this.refusals.get(reader)?.values() ?? [])].filter(({ error }) => error !== undefined);
  }

  private allObeyed(): boolean {
    return [...this.refusals.keys()].every((reader) => this.standing(reader).length === 0);
  }

  private failed(error: unknown): undefined {
    // A first connection that is still being made is no outage.
    if (!this.shared.link.closed && !this.shared.link.starting) this.outageLog.failed(error);
  }

  private refused(reader: string, command: unknown, error: Refusal): void {
    const refusals = this.refusals.get(reader) ?? new Map<unknown, Refused>();
    const [before, now] = [refusals.get(command), performance.now()];
    const goesOn = before && (before.error !== undefined || now - before.last < SPELL_MS);
    refusals.set(command, { since: goesOn ? before.since : now, last: now, error });
    this.refusals.set(reader, refusals);
  }

  private obeyed(reader: string, command: unknown): void {
    const refusals = this.refusals.get(reader);
    const refused = refusals?.get(command);
    if (!refusals || !refused) return;
    refused.error = undefined;
    if (performance.now() - refused.last >= SPELL_MS) refusals.delete(command);
    if (refusals.size === 0) this.refusals.delete(reader);
  }
}

function each(readers: string | Set<string>): Iterable<string> {
  return typeof readers === 'string' ? [readers] : readers;
}
