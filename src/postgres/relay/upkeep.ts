// The queries that run beside the relay.
import { MAX_COUNTED_ROWS, type OutboxStatus } from '../../outbox-status.js';
import type { Database } from '../database.js';
import { IS_OUR_VERSION } from '../schema.js';

/** Few enough that a claim of a key that is being deleted waits only a moment. */
const PRUNED_AT_ONCE = 1000;

const COUNT = `
WITH due AS (
  (SELECT due_at FROM queuereader.outbox WHERE service = $1 AND try_at <= now() AND error IS NULL
    ORDER BY try_at LIMIT ${MAX_COUNTED_ROWS})
  UNION ALL
  (SELECT due_at FROM queuereader.outbox WHERE service = $1 AND error IS NOT NULL AND NOT refused
    ORDER BY due_at LIMIT ${MAX_COUNTED_ROWS})
), refused AS (
  SELECT topic, error FROM queuereader.outbox WHERE service = $1 AND error IS NOT NULL AND refused
  ORDER BY due_at LIMIT ${MAX_COUNTED_ROWS}
)
SELECT least(count(*), ${MAX_COUNTED_ROWS})::text AS due,
  coalesce(round(extract(epoch FROM now() - min(due_at)) * 1000), 0)::text AS oldest,
  (SELECT count(*) FROM refused)::text AS refused,
  (SELECT topic || ': ' || error FROM refused LIMIT 1) AS refusal
FROM due`;

const PRUNE = `
WITH pruned AS (
  DELETE FROM queuereader.inbox WHERE ctid = ANY(ARRAY(
    SELECT ctid FROM queuereader.inbox WHERE expires_at <= now() AND ${IS_OUR_VERSION}
    ORDER BY expires_at LIMIT ${PRUNED_AT_ONCE} FOR UPDATE SKIP LOCKED
  ))
  RETURNING 1
)
SELECT count(*)::text AS count FROM pruned`;

export type Counts = Omit<OutboxStatus, 'problems'>;

export async function countRows(database: Database, service: string): Promise<Counts> {
  const { due, oldest, refused, refusal } = (await database.query(COUNT, [service]))[0]!;
  return {
    due: Number(due),
    oldestMs: Number(oldest),
    refused: Number(refused),
    ...(refusal && { refusal }),
  };
}

/** Deletes one batch of the inbox's expired keys, and says whether there may be more. */
export async function pruneInbox(database: Database): Promise<boolean> {
  const [row] = await database.transaction([], (query) => query(PRUNE));
  return Number(row!.count) === PRUNED_AT_ONCE;
}
