// Runs SQL in the application's own transaction, whichever library it is from. None of them is imported.
import { invalidOption, type QueueReaderError } from '../errors.js';

/** Runs one statement with the parameters `$1`, `$2` and so on, and gives its rows, or an object that has `rows`. */
export type RunSql = (sql: string, parameters: string[]) => PromiseLike<unknown>;

/** A `pg` client after BEGIN, a transaction of TypeORM, Prisma, Drizzle, Kysely or Knex, or a function that runs SQL. */
export type Transaction = RunSql | object;

/** Every parameter and every column is text, which no library converts. */
export type Row = Record<string, string | null>;

/** What tells the libraries apart. */
interface Shape {
  // pg
  query?(sql: string, parameters: string[]): PromiseLike<unknown>;
  getTransactionStatus?(): string | null;
  readyForQuery?: boolean;
  totalCount?: number;
  // TypeORM: a query runner, an entity manager and a data source
  isTransactionActive?: boolean;
  queryRunner?: Shape;
  getRepository?: unknown;
  // Kysely and Knex
  isTransaction?: boolean;
  executeQuery?(query: object): PromiseLike<unknown>;
  raw?(sql: string, parameters: string[]): PromiseLike<unknown>;
  // Drizzle
  session?: { prepareQuery?(query: object, ...rest: unknown[]): { execute(): PromiseLike<unknown> } };
  rollback?: unknown;
  // Prisma
  $queryRawUnsafe?(sql: string, ...parameters: string[]): PromiseLike<unknown>;
  $connect?: unknown;
}

interface Adapter {
  run: RunSql;
  /** It is plainly a pool or a root client. */
  isRoot: boolean;
  /** The next statement is certain to run inside a transaction. Otherwise PostgreSQL is asked. */
  isSurelyOpen?: boolean;
  /** How to get a transaction from this library. */
  fix: string;
}

const TRANSACTION_ID = 'SELECT txid_current()::text AS id';
/**
 * An SQL condition: this statement is in the transaction whose id was read just before, and is `$1`. Outside a
 * transaction each statement has an id of its own. A check before the statement would not do, since a ROLLBACK can
 * come between the two, as when another branch of a `Promise.all` throws.
 */
export const IN_TRANSACTION = `($1::text IN ('', txid_current()::text))`;

function adapterOf(tx: Shape): Adapter | undefined {
  if (typeof tx.$queryRawUnsafe === 'function') {
    return {
      run: (sql, parameters) => tx.$queryRawUnsafe!(sql, ...parameters),
      isRoot: typeof tx.$connect === 'function',
      fix: 'Pass the tx of prisma.$transaction(async (tx) => ...).',
    };
  }
  if (typeof tx.session?.prepareQuery === 'function') {
    return {
      run: (sql, params) => tx.session!.prepareQuery!({ sql, params }, undefined, undefined, false).execute(),
      isRoot: typeof tx.rollback !== 'function',
      fix: 'Pass the tx of db.transaction(async (tx) => ...).',
    };
  }
  if (typeof tx.executeQuery === 'function') {
    const query = (sql: string): object => ({ kind: 'RawNode', sqlFragments: [sql], parameters: [] });
    return {
      run: (sql, parameters) =>
        tx.executeQuery!({ sql, parameters, query: query(sql), queryId: { queryId: 'queuereader' } }),
      isRoot: tx.isTransaction !== true,
      fix: 'Pass the trx of db.transaction().execute(async (trx) => ...).',
    };
  }
  const hasRaw = typeof tx.raw === 'function';
  if (typeof tx === 'function') {
    if (hasRaw) return knexAdapter(tx);
    return {
      run: tx,
      isRoot: false,
      fix: 'Make the function run its SQL on one connection, after BEGIN.',
    };
  }
  if (typeof tx.query !== 'function') return undefined;
  const run: RunSql = (sql, parameters) => tx.query!(sql, parameters);
  if (tx.getRepository || 'isTransactionActive' in tx) {
    const isRoot = (tx.queryRunner ?? tx).isTransactionActive !== true;
    return { run, isRoot, fix: 'Pass the manager of dataSource.transaction(async (manager) => ...).' };
  }
  return {
    run,
    isRoot: 'totalCount' in tx,
    // A client that is busy may have a BEGIN or a ROLLBACK in its queue.
    isSurelyOpen: tx.readyForQuery === true && tx.getTransactionStatus?.() === 'T',
    fix: "Take a client with pool.connect(), run client.query('BEGIN'), and pass that client.",
  };
}

function knexAdapter(knex: Shape): Adapter {
  const run: RunSql = (sql, parameters) => {
    const inOrder: string[] = [];
    const marked = sql.replace(
      /\$(\d+)/g,
      (_, place: string) => (inOrder.push(parameters[Number(place) - 1]!), '?'),
    );
    return knex.raw!(marked, inOrder);
  };
  return {
    run,
    isRoot: knex.isTransaction !== true,
    fix: 'Pass the trx of knex.transaction(async (trx) => ...).',
  };
}

/** Throws, without running any SQL, at what is plainly no transaction. `call` names the caller. */
export function refuseRootClient(call: string, tx: unknown): Adapter | undefined {
  const adapter = Object(tx) === tx ? adapterOf(tx as Shape) : undefined;
  if (adapter?.isRoot) throw notATransaction(call, adapter);
  return adapter;
}

/**
 * Runs a statement that gives one row. Its `parameters` start at `$2`. It must write only where `IN_TRANSACTION`
 * holds, and give that as the text column `open`.
 */
export async function runIn(call: string, tx: unknown, sql: string, parameters: string[]): Promise<Row> {
  const adapter = refuseRootClient(call, tx);
  if (!adapter) {
    throw invalidOption(
      `The first argument of ${call} is not a transaction. Pass a pg client after BEGIN, a transaction of ` +
        'TypeORM, Prisma, Drizzle, Kysely or Knex, or a function (sql, parameters) that runs SQL in one.',
    );
  }
  const id = adapter.isSurelyOpen ? '' : firstRow(call, await adapter.run(TRANSACTION_ID, [])).id;
  const row = firstRow(call, await adapter.run(sql, [String(id), ...parameters]));
  if (row.open !== 'true') throw notATransaction(call, adapter);
  return row;
}

function firstRow(call: string, result: unknown): Row {
  const rows = Array.isArray(result) ? result : (result as { rows?: unknown } | undefined)?.rows;
  if (Array.isArray(rows) && rows.length > 0) return rows[0] as Row;
  throw invalidOption(
    `The function that ${call} was given returned no rows. Return the result of the query.`,
  );
}

/** PostgreSQL's code for an error, also from inside the wrappers of Drizzle and Prisma. */
export function sqlStateOf(error: unknown): string | undefined {
  type Failure = { code?: unknown; cause?: Failure; message?: unknown } | undefined;
  const { code, cause, message } = (error as Failure) ?? {};
  const wrapped = typeof message === 'string' ? /Code: `(\w{5})`/.exec(message)?.[1] : undefined;
  return [wrapped, code, cause?.code].find(
    (each): each is string => typeof each === 'string' && /^\d\w{4}$/.test(each),
  );
}

function notATransaction(call: string, { fix }: Adapter): QueueReaderError {
  return invalidOption(
    `${call} was given a pool or a client that is not in a transaction, so its row would commit by itself. ` +
      `${fix} Await the call before the transaction ends.`,
  );
}
