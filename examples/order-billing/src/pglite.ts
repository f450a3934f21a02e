// Only so that the example runs with nothing installed. A service needs no such file.
import { PGlite } from '@electric-sql/pglite';
import type { Client, Pool } from './database.js';

type Row = Record<string, unknown>;

/** PostgreSQL in this process's memory, as a pool of one connection. */
export async function openPglite(): Promise<Pool> {
  const db = await PGlite.create();
  let free = Promise.resolve();
  const query: Client['query'] = async (sql, parameters) =>
    parameters ? db.query<Row>(sql, parameters) : (await db.exec(sql)).at(-1)!;
  return {
    totalCount: 1,
    connect: () =>
      new Promise((lend) => {
        free = free.then(async () => {
          const rollBack = await new Promise<boolean | undefined>((release) => lend({ query, release }));
          if (rollBack) await db.exec('ROLLBACK');
        });
      }),
    end: () => free.then(() => db.close()),
  };
}
