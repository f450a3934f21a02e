import { IS_OUR_VERSION, VERSION_SQL } from './schema.js';
import type { Tables } from './tables.js';
import { IN_TRANSACTION } from './transactions.js';

/** The messages of one `publish` or `publishMany`, which have passed every check. */
export interface Messages {
  topic: string;
  copies: number;
  minCopies: number;
  /** In milliseconds, on PostgreSQL's clock. */
  delay: number;
  at: Date | undefined;
  /** No two have the same key. */
  rows: { body: Buffer; key: string | undefined }[];
}

/** Where the outbox and the inbox write: PostgreSQL, or memory under the test kit. `call` names the caller in errors. */
export interface Store {
  add(call: string, tx: unknown, messages: Messages): Promise<void>;
  cancel(call: string, tx: unknown, topic: string, key: string): Promise<boolean>;
  claim(
    call: string,
    tx: unknown,
    claim: { reader: string; key: string; messageId: string },
  ): Promise<boolean>;
}

// Each statement is a SELECT, since the libraries agree only on how they return rows.

const MAY_WRITE = `${IN_TRANSACTION} AND ${IS_OUR_VERSION}`;
const CHECKS = `${IN_TRANSACTION}::text AS open, ${VERSION_SQL} AS version`;

const add = (onConflict: string): string => `
WITH due AS (
  SELECT greatest(clock_timestamp() + $6::text::interval, nullif($7::text, '')::timestamptz) AS at
), added AS (
  INSERT INTO queuereader.outbox (service, topic, copies, min_copies, due_at, try_at, body, key)
  SELECT $2::text, $3::text, $4::text::smallint, $5::text::smallint, at, at, decode(message->>0, 'base64'), message->>1
  FROM due, json_array_elements($8::text::json) AS message
  WHERE ${MAY_WRITE}
  ${onConflict}
)
SELECT ${CHECKS}`;

const ADD = add('');
const ADD_OR_REPLACE = add(`ON CONFLICT (service, topic, key) WHERE key IS NOT NULL DO UPDATE
  SET copies = excluded.copies, min_copies = excluded.min_copies, due_at = excluded.due_at,
    try_at = excluded.try_at, body = excluded.body`);

const CANCEL = `
WITH cancelled AS (
  DELETE FROM queuereader.outbox
  WHERE service = $2::text AND topic = $3::text AND key = $4::text AND ${MAY_WRITE}
  RETURNING 1
)
SELECT ${CHECKS}, (SELECT count(*) FROM cancelled)::text AS count`;

const CLAIM = `
WITH claimed AS (
  INSERT INTO queuereader.inbox AS kept (reader, key, expires_at)
  SELECT $2::text, $3::text, clock_timestamp() + $4::text::interval WHERE ${MAY_WRITE}
  ON CONFLICT (reader, key) DO UPDATE SET expires_at = excluded.expires_at WHERE kept.expires_at <= clock_timestamp()
  RETURNING 1
)
SELECT ${CHECKS}, (SELECT count(*) FROM claimed)::text AS count`;

/** About the most that one statement carries. A longer list takes several. */
const STATEMENT_BYTES = 4 * 1024 * 1024;
const ROW_OVERHEAD = 16;

export class PostgresStore implements Store {
  constructor(
    private readonly tables: Tables,
    private readonly options: { service: string; inboxWindow: number; onDueRow(): void },
  ) {}

  async add(
    call: string,
    tx: unknown,
    { topic, copies, minCopies, delay, at, rows }: Messages,
  ): Promise<void> {
    const common = [
      this.options.service,
      topic,
      `${copies}`,
      `${minCopies}`,
      interval(delay),
      at?.toISOString() ?? '',
    ];
    const sql = rows.some(({ key }) => key !== undefined) ? ADD_OR_REPLACE : ADD;
    for (let next = 0; next < rows.length;) {
      const part: [string, string | null][] = [];
      for (let size = 0; size < STATEMENT_BYTES && next < rows.length; next++) {
        const { body, key } = rows[next]!;
        part.push([body.toString('base64'), key ?? null]);
        size += body.length + (key?.length ?? 0) + ROW_OVERHEAD;
      }
      await this.tables.write(call, tx, sql, [...common, JSON.stringify(part)]);
    }
    if (delay === 0 && !at) this.options.onDueRow();
  }

  async cancel(call: string, tx: unknown, topic: string, key: string): Promise<boolean> {
    const { count } = await this.tables.write(call, tx, CANCEL, [this.options.service, topic, key]);
    return count === '1';
  }

  async claim(call: string, tx: unknown, { reader, key }: { reader: string; key: string }): Promise<boolean> {
    const { count } = await this.tables.write(call, tx, CLAIM, [
      reader,
      key,
      interval(this.options.inboxWindow),
    ]);
    return count === '1';
  }
}

/** In seconds, since older versions of PostgreSQL read no more than 32 bits of one unit. */
function interval(ms: number): string {
  return `${(ms / 1000).toFixed(3)} seconds`;
}
