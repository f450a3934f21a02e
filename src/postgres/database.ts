import { invalidOption, messageOf } from '../errors.js';
import type { Row } from './transactions.js';

/** As much of a `pg` client as is used. */
interface PoolClient {
  query(sql: string, parameters?: unknown[]): Promise<{ rows: unknown[] }>;
  release(destroy?: boolean): void;
  on?(event: 'error', listener: (error: Error) => void): unknown;
  off?(event: 'error', listener: (error: Error) => void): unknown;
}

/** As much of a `pg` pool as is used. */
export interface Pool {
  connect(): Promise<PoolClient>;
}

export type Query = <Result = Row>(sql: string, parameters?: unknown[]) => Promise<Result[]>;

/** Two for the relay's batches, one for its counts and one for the pruning of the inbox. */
const CONNECTIONS = 4;
const CONNECT_TIMEOUT_MS = 5000;
const POOL_TIMEOUT_MS = 10_000;
/** A server that has vanished closes no socket, and would hold the relay for as long as TCP tries. */
const QUERY_TIMEOUT_MS = 30_000;

/** The connections that the module uses by itself. It keeps no state in a session, so a pooler may share them. */
export class Database {
  private readonly inUse = new Set<() => void>();
  private ending: Promise<void> | undefined;

  private constructor(
    private readonly pool: Pool,
    private readonly endPool?: () => Promise<void>,
  ) {}

  /** It connects on first use. A pool that the application gave stays the application's to end. */
  static async open(database: string | Pool, service: string): Promise<Database> {
    if (typeof database !== 'string') return new Database(database);
    const { default: pg } = await import('pg').catch((error: unknown) => {
      throw invalidOption(
        `OutboxModule needs the pg package for a URL. Run "npm install pg". ${messageOf(error)}`,
      );
    });
    const pool = new pg.Pool({
      connectionString: database,
      fallback_application_name: `queuereader ${service}`,
      max: CONNECTIONS,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
      allowExitOnIdle: true,
    });
    // The pool drops an idle connection that breaks, and the next query says why.
    pool.on('error', () => {});
    return new Database(pool, () => pool.end());
  }

  readonly query: Query = (sql, parameters) => this.withConnection((query) => query(sql, parameters));

  /** `settings` are those of SET LOCAL. The application's default isolation might make SKIP LOCKED fail. */
  transaction<Result>(settings: string[], work: (query: Query) => Promise<Result>): Promise<Result> {
    const begin = ['BEGIN ISOLATION LEVEL READ COMMITTED', ...settings.map((each) => `SET LOCAL ${each}`)];
    return this.withConnection(async (query) => {
      await query(begin.join('; '));
      const result = await work(query);
      await query('COMMIT');
      return result;
    });
  }

  /** Drops the connections that are still in use, which rolls their transactions back. */
  close(): Promise<void> {
    for (const drop of this.inUse) drop();
    return (this.ending ??= this.endPool?.() ?? Promise.resolve());
  }

  private get isClosed(): boolean {
    return this.ending !== undefined;
  }

  /** The application's pool may have no timeout, and the status must still say that PostgreSQL is away. */
  private connect(): Promise<PoolClient> {
    return new Promise((resolve, reject) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        reject(new Error('The pool has given no connection for 10s.'));
      }, POOL_TIMEOUT_MS).unref();
      void this.pool
        .connect()
        .then((client) => (late ? client.release() : resolve(client)), reject)
        .finally(() => clearTimeout(timer));
    });
  }

  /** After any failure the connection is dropped, so that none goes back to the pool inside a transaction. */
  private async withConnection<Result>(work: (query: Query) => Promise<Result>): Promise<Result> {
    if (this.isClosed) throw closed();
    const client = await this.connect();
    let failure = this.isClosed ? closed() : undefined;
    let interrupt: ((error: Error) => void) | undefined;
    let released = false;
    const release = (destroy: boolean): void => {
      if (!released) client.release(destroy);
      released = true;
    };
    // Without a listener, a connection that breaks between two queries would end the process.
    const fail = (error: Error): void => {
      failure ??= error;
      interrupt?.(failure);
      release(true);
    };
    const drop = (): void => fail(closed());
    const query: Query = <Each>(sql: string, parameters?: unknown[]) => {
      const timer = setTimeout(() => fail(new Error('It has not answered for 30s.')), QUERY_TIMEOUT_MS);
      return new Promise<Each[]>((resolve, reject) => {
        if (failure) return reject(failure);
        interrupt = reject;
        client.query(sql, parameters).then(({ rows }) => resolve(rows as Each[]), reject);
      }).finally(() => clearTimeout(timer));
    };
    client.on?.('error', fail);
    this.inUse.add(drop);
    try {
      const result = await work(query);
      client.off?.('error', fail);
      release(false);
      return result;
    } finally {
      this.inUse.delete(drop);
      release(true);
    }
  }
}

function closed(): Error {
  return new Error('The application is closing.');
}
