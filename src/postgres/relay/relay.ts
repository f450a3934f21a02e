import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { ProducerEvents } from '../../client/events.js';
import type { NsqSettings } from '../../client/options.js';
import { Copies } from '../../client/producer/copies.js';
import { messageOf, QueueReaderError } from '../../errors.js';
import type { OutboxRelay, OutboxStatus } from '../../outbox-status.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import type { Database } from '../database.js';
import { VERSION_SQL } from '../schema.js';
import type { Tables } from '../tables.js';
import { isRefusal, type Position, relayBatch, START } from './batch.js';
import { Loop } from './loop.js';
import { type RelayMetrics, relayMetrics } from './metrics.js';
import { Problems } from './problems.js';
import { countRows, type Counts, pruneInbox } from './upkeep.js';

/** The pause between polls is a quarter of the time since the last row, within these. */
const BUSY_POLL_MS = 20;
const IDLE_POLL_MS = 700;
const COUNT_MS = 5000;
const PRUNE_MS = 60_000;
const PRUNE_PAUSE_MS = 50;
/**
 * Within a pass, each batch starts where the last ended, or it would step over every index entry that was deleted
 * since the last vacuum. Commits come out of order, so no pass is longer than this, and each starts from the beginning.
 */
const PASS_MS = 1000;
/** How long a stop waits for the last batch. */
const STOP_MS = 2000;

const FIRST_ROW = `
SELECT ${VERSION_SQL} AS version, wait, copies, minimum FROM (SELECT) AS always LEFT JOIN (
  SELECT (extract(epoch FROM try_at - now()) * 1000)::text AS wait, copies::text, min_copies::text AS minimum
  FROM queuereader.outbox WHERE service = $1 ORDER BY try_at, id LIMIT 1
) AS first ON true`;

interface RelayOptions {
  service: string;
  nsq: NsqSettings;
  database: Database;
  tables: Tables;
  log: Logger;
  telemetry: Telemetry;
}

/** Moves a service's due rows to NSQ, on connections of its own, and keeps its status. Every instance runs one. */
export class Relay implements OutboxRelay {
  private readonly copies: Copies;
  private readonly problems: Problems;
  private readonly polling = new Loop(() => this.poll());
  private readonly counting = new Loop(() => this.count());
  private readonly pruning = new Loop(() => this.prune());
  private readonly metrics: RelayMetrics;
  private counts: Counts = { due: 0, oldestMs: 0, refused: 0 };
  /** When a row was last written here or taken, on the clock of `performance.now()`. */
  private activeAt = -Infinity;
  /** The `copies` of the last row that had too few nodes. */
  private missedCopies = 0;
  private started = false;
  private stopping: Promise<void> | undefined;

  constructor(private readonly options: RelayOptions) {
    const { nsq, log, telemetry } = options;
    this.problems = new Problems(log);
    const events = new EventEmitter<ProducerEvents>();
    events.on('warning', ({ code, message }) => log.warn({ code }, `Outbox: ${message}`));
    this.copies = new Copies(nsq, events);
    this.metrics = relayMetrics(telemetry);
  }

  start(): void {
    this.started = true;
    for (const loop of [this.polling, this.counting, this.pruning]) loop.start();
  }

  /** This instance has written a row, whose transaction is likely to commit soon. */
  expectRow(): void {
    this.activeAt = performance.now();
    if (!this.isBlocked) this.polling.runWithin(BUSY_POLL_MS);
  }

  status(): OutboxStatus {
    const { counts, problems } = this;
    const stale = problems.has('database') || problems.has('counts');
    return { ...counts, ...(stale && { stale }), problems: problems.all };
  }

  stop(): Promise<void> {
    return (this.stopping ??= this.finish());
  }

  private get isBlocked(): boolean {
    return this.problems.has('database') || this.problems.has('nsq');
  }

  private async finish(): Promise<void> {
    const lastBatch = async (): Promise<void> => {
      await Promise.all([this.polling, this.counting, this.pruning].map((loop) => loop.stop()));
      // It may be the service's only instance, and its last handlers may have written rows.
      if (this.started && !this.isBlocked) await this.poll();
      await this.copies.close();
    };
    await Promise.race([lastBatch(), sleep(STOP_MS, undefined, { ref: false })]);
    this.started = false;
    this.copies.abandon();
    await Promise.race([
      this.options.database.close().catch(() => {}),
      sleep(STOP_MS, undefined, { ref: false }),
    ]);
  }

  private async poll(): Promise<number> {
    const { tables, database, service } = this.options;
    let wait = Infinity;
    try {
      await tables.prepare();
      const first = (await database.query(FIRST_ROW, [service]))[0]!;
      tables.checkVersion(first.version);
      if (first.wait !== null) wait = Number(first.wait);
      if (wait > 0) this.problems.clear('nsq');
      else if (await this.pass(Number(first.copies), Number(first.minimum))) return 0;
      this.databaseWorks();
    } catch (error) {
      this.databaseFailed(error);
      return IDLE_POLL_MS;
    }
    const pause = Math.min((performance.now() - this.activeAt) / 4, wait > 0 ? wait : Infinity, IDLE_POLL_MS);
    return Math.max(pause, BUSY_POLL_MS);
  }

  /** Says whether due rows are left. No row is locked until there is a node for it, so it can still be cancelled. */
  private async pass(copies: number, minCopies: number): Promise<boolean> {
    const { nodes } = this.copies;
    await nodes.reach(copies);
    this.reportNodes(copies, minCopies);
    if (nodes.up.length === 0) return false;

    const endsAt = performance.now() + PASS_MS;
    const drain = async (from: Position | undefined): Promise<boolean> => {
      while (from && performance.now() < endsAt && nodes.up.length > 0) from = await this.batch(from);
      return from !== undefined;
    };
    const next = await this.batch(START);
    // A backlog gets two batches at a time, so that PostgreSQL works on one while the other is published.
    const drains = [drain(next), drain(next === START ? undefined : next)];
    await Promise.allSettled(drains);
    return (await Promise.all(drains)).includes(true);
  }

  /** Gives where the next batch starts, if there is to be one. */
  private async batch(from: Position): Promise<Position | undefined> {
    const { database, service, nsq, log } = this.options;
    const options = { database, service, copies: this.copies, publishTimeout: nsq.publishTimeout };
    const { taken, published, next, errors } = await relayBatch(options, from);
    this.databaseWorks();
    this.metrics.published.value += published;
    if (taken > 0) this.activeAt = performance.now();
    for (const { code, message } of errors.filter(isRefusal)) {
      log.warn({ code }, `nsqd refused rows of the outbox. They stay, and are tried again. ${message}`);
    }
    const failure = errors.find((error) => !isRefusal(error));
    if (failure)
      this.problems.set(
        'publishing',
        `Rows of the outbox were not published, and are tried again. ${failure.message}`,
      );
    else if (published > 0) this.problems.clear('publishing');
    // A stop still publishes the rows whose keys it has just cleared.
    return this.stopping && next !== from ? undefined : next;
  }

  private reportNodes(copies: number, minCopies: number): void {
    const { up, lastError } = this.copies.nodes;
    const why = lastError ? ` ${lastError.message}` : '';
    if (up.length >= minCopies) this.problems.clear('nsq');
    else if (up.length === 0)
      this.problems.set('nsq', `The outbox cannot reach NSQ, so its rows wait.${why}`);
    else
      this.problems.set(
        'nsq',
        `Rows of the outbox wait for ${minCopies} nodes, their minCopies, and ${up.length} can be reached.${why}`,
      );
    if (up.length >= minCopies && up.length < copies) {
      this.missedCopies = copies;
      this.reportCopies();
    }
  }

  /** It is said afresh at each count, since the node that is missing may no longer be the same one. */
  private reportCopies(): void {
    const { up, lastError } = this.copies.nodes;
    if (up.length >= this.missedCopies) return this.problems.clear('copies');
    const why = lastError ? ` ${lastError.message}` : '';
    this.problems.set(
      'copies',
      `The outbox publishes to ${up.length} of the ${this.missedCopies} nodes that copies asks for.${why}`,
    );
  }

  private async count(): Promise<number> {
    const { tables, database, service } = this.options;
    if (this.problems.has('copies')) {
      await this.copies.nodes.reach(this.missedCopies);
      this.reportCopies();
    }
    await this.upkeep('counts', 'The rows of the outbox cannot be counted', async () => {
      await tables.prepare();
      this.counts = await countRows(database, service);
      // Another instance may have published the rows that failed here.
      if (this.counts.due === 0) this.problems.clear('publishing');
      this.metrics.due.value = this.counts.due;
      this.metrics.oldest.value = this.counts.oldestMs / 1000;
      this.metrics.refused.value = this.counts.refused;
    });
    return COUNT_MS;
  }

  private async prune(): Promise<number> {
    const more = await this.upkeep('inbox', 'Old keys of the inbox cannot be deleted', async () => {
      await this.options.tables.prepare();
      return pruneInbox(this.options.database);
    });
    if (more === undefined) return COUNT_MS;
    return more ? PRUNE_PAUSE_MS : PRUNE_MS;
  }

  /** Its failure is a problem of its own only while the relay's queries work. */
  private async upkeep<Result>(
    subject: 'counts' | 'inbox',
    failure: string,
    work: () => Promise<Result>,
  ): Promise<Result | undefined> {
    try {
      const result = await work();
      this.problems.clear(subject);
      return result;
    } catch (error) {
      if (this.metrics.up.value === 1 && !this.stopping)
        this.problems.set(subject, `${failure}: ${sentenceOf(error)}`);
      return undefined;
    }
  }

  private databaseWorks(): void {
    this.metrics.up.value = 1;
    if (this.problems.has('database')) this.counting.runWithin(0);
    this.problems.clear('database');
  }

  private databaseFailed(error: unknown): void {
    if (this.stopping) return;
    this.options.tables.doubt(error);
    this.metrics.up.value = 0;
    // They have the same cause.
    this.problems.forget('counts', 'inbox');
    const away = `The outbox cannot use PostgreSQL, so its rows wait: ${sentenceOf(error)}`;
    this.problems.set('database', error instanceof QueueReaderError ? error.message : away);
  }
}

/** Only the message is shown, since pg's errors can carry the URL or a row. */
function sentenceOf(error: unknown): string {
  return messageOf(error).replace(/\.?$/, '.');
}
