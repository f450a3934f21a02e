// One transaction of the relay: lock some due rows, publish them, and delete those that nsqd has stored.
import type { PublishError } from '../../client/errors.js';
import type { Copies } from '../../client/producer/copies.js';
import { Publication } from '../../client/producer/publication.js';
import type { Database, Query } from '../database.js';
import { IS_OUR_VERSION } from '../schema.js';

const BATCH_ROWS = 1000;
/** A batch ends with the row that takes it past this. */
const BATCH_BYTES = 8 * 1024 * 1024;
const MAX_ERROR_LENGTH = 1000;

/** A place in the order in which rows are taken: a row's `try_at` and `id`, as a JSON array. */
export type Position = string;
export const START: Position = '["-infinity", 0]';

interface DueRow {
  /** Where the row is in its table, which holds for as long as it is locked. It is quicker to find than its id. */
  tid: string;
  topic: string;
  body: Buffer;
  copies: number;
  minimum: number;
  keyed: boolean;
  /** Only on the last row of a batch that is full. */
  position: Position | null;
}

export interface BatchResult {
  taken: number;
  published: number;
  /** Where the next batch starts, if there may be more. */
  next: Position | undefined;
  errors: PublishError[];
}

const TAKE = `
SELECT tid, topic, body, copies, min_copies AS minimum, key IS NOT NULL AS keyed,
  CASE WHEN place = ${BATCH_ROWS} OR bytes >= ${BATCH_BYTES} THEN json_build_array(try_at, id)::text END AS position
FROM (
  SELECT *, row_number() OVER so_far AS place, sum(octet_length(body)) OVER so_far AS bytes
  FROM (
    SELECT ctid AS tid, id, topic, body, copies, min_copies, key, try_at FROM queuereader.outbox
    WHERE service = $1 AND (try_at, id) > (($2::text::json->>0)::timestamptz, ($2::text::json->>1)::bigint)
      AND try_at <= now() AND min_copies <= $3 AND ${IS_OUR_VERSION}
    ORDER BY try_at, id LIMIT ${BATCH_ROWS} FOR UPDATE SKIP LOCKED
  ) AS locked
  WINDOW so_far AS (ROWS UNBOUNDED PRECEDING)
) AS counted
WHERE bytes - octet_length(body) < ${BATCH_BYTES}`;

const DELETE = 'DELETE FROM queuereader.outbox WHERE ctid = ANY($1::text::tid[])';
const CLEAR_KEYS = 'UPDATE queuereader.outbox SET key = NULL WHERE ctid = ANY($1::text::tid[])';

// The wait doubles: after a refusal from 10 s to an hour, and after any other failure from 1 s to 30 s.
const PUT_OFF = `
UPDATE queuereader.outbox SET error = $2, refused = $3, failures = least(failures, 1000000) + 1,
  try_at = clock_timestamp() + interval '1 second' *
    CASE WHEN $3 THEN least(10 * 2 ^ least(failures, 10), 3600) ELSE least(2 ^ least(failures, 10), 30) END
WHERE ctid = ANY($1::text::tid[])`;

export interface BatchOptions {
  database: Database;
  copies: Copies;
  service: string;
  publishTimeout: number;
}

export function relayBatch(
  { database, copies, service, publishTimeout }: BatchOptions,
  from: Position,
): Promise<BatchResult> {
  const settings = [
    // A queue's statistics are always stale, and a plan for an empty table would read a whole backlog for each batch.
    'enable_seqscan = off',
    'enable_bitmapscan = off',
    'jit = off',
    // If this process freezes, its rows go back to the other instances.
    `idle_in_transaction_session_timeout = ${Math.min(Math.ceil(3 * publishTimeout) + 10_000, 2 ** 31 - 1)}`,
  ];
  return database.transaction(settings, async (query) => {
    const rows = await query<DueRow>(TAKE, [service, from, copies.nodes.up.length]);
    // A row loses its key in one transaction, and is published in the next. Otherwise a relay that died after
    // publishing would leave a row that `cancel` still takes away, and reports as cancelled in time.
    const keyed = rows.filter(({ keyed }) => keyed);
    if (keyed.length > 0) await query(CLEAR_KEYS, [tidsOf(keyed)]);
    const { stored, failed } = await publish(
      copies,
      keyed.length > 0 ? rows.filter(({ keyed }) => !keyed) : rows,
    );
    if (stored.length > 0) await query(DELETE, [tidsOf(stored)]);
    await putOff(query, failed);
    const after = rows.at(-1)?.position ?? undefined;
    const errors = [...failed.values()].map(({ error }) => error);
    return { taken: rows.length, published: stored.length, next: keyed.length > 0 ? from : after, errors };
  });
}

/** Whether the fault is the row's own, and not that of a node or the network. */
export function isRefusal({ code, retryable }: PublishError): boolean {
  return code === 'PUBLISH_REFUSED' && !retryable;
}

/** By the error's message. */
type Failures = Map<string, { error: PublishError; rows: DueRow[] }>;

function publish(copies: Copies, rows: DueRow[]): Promise<{ stored: DueRow[]; failed: Failures }> {
  const failed: Failures = new Map();
  let left = rows.length;
  return new Promise((resolve) => {
    if (left === 0) resolve({ stored: [], failed });
    // All rows share these two functions. A pair for each would slow a drain with its garbage.
    const settled = (): void => {
      if (--left > 0) return;
      const unstored = new Set([...failed.values()].flatMap(({ rows }) => rows));
      resolve({ stored: unstored.size > 0 ? rows.filter((row) => !unstored.has(row)) : rows, failed });
    };
    function reject(this: Publication, error: PublishError): void {
      if (!failed.has(error.message)) failed.set(error.message, { error, rows: [] });
      failed.get(error.message)!.rows.push(rows[publications.indexOf(this)]!);
      settled();
    }
    const publications = rows.map(
      (row) => new Publication(row.topic, row.body, 0, Number(row.copies), Number(row.minimum)),
    );
    for (const publication of publications) {
      publication.resolve = settled;
      publication.reject = reject;
      copies.add(publication);
    }
  });
}

async function putOff(query: Query, failed: Failures): Promise<void> {
  for (const { error, rows } of failed.values()) {
    await query(PUT_OFF, [tidsOf(rows), error.message.slice(0, MAX_ERROR_LENGTH), isRefusal(error)]);
  }
}

function tidsOf(rows: DueRow[]): string {
  return `{${rows.map(({ tid }) => `"${tid}"`).join()}}`;
}
