import { Module } from '@nestjs/common';
import pg from 'pg';

export interface Client {
  query(sql: string, parameters?: unknown[]): Promise<{ rows: Record<string, unknown>[] }>;
  release(destroy?: boolean): void;
}

export interface Pool {
  readonly totalCount: number;
  connect(): Promise<Client>;
  end(): Promise<void>;
}

const TABLES = `
  CREATE TABLE IF NOT EXISTS orders (
    id text PRIMARY KEY, customer text NOT NULL, cents integer NOT NULL, paid boolean NOT NULL DEFAULT false
  );
  CREATE TABLE IF NOT EXISTS accounts (customer text PRIMARY KEY, billed bigint NOT NULL)`;

export class Database {
  constructor(readonly pool: Pool) {}

  static async open(url = process.env.DATABASE_URL): Promise<Database> {
    const db = new Database(url ? openPostgres(url) : await (await import('./pglite.js')).openPglite());
    await db.transaction((tx) => tx.query(TABLES));
    return db;
  }

  async transaction<Result>(work: (tx: Client) => Promise<Result>): Promise<Result> {
    const client = await this.pool.connect();
    let committed = false;
    try {
      await client.query('BEGIN');
      const result = await work(client);
      await client.query('COMMIT');
      committed = true;
      return result;
    } finally {
      // Dropping the connection rolls its transaction back.
      client.release(!committed);
    }
  }

  /** The readers and the relay have stopped by now. */
  onModuleDestroy() {
    return this.pool.end();
  }
}

function openPostgres(connectionString: string): Pool {
  // Unless something listens, a connection that breaks ends the process. Its next query reports the error.
  const ignore = () => {};
  return new pg.Pool({ connectionString })
    .on('error', ignore)
    .on('connect', (client) => client.on('error', ignore));
}

@Module({ providers: [{ provide: Database, useFactory: () => Database.open() }], exports: [Database] })
export class DatabaseModule {}
