// TypeORM and Prisma are slow to install, so their turn is in test/package/orms.check.ts.
import { drizzle } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import { CamelCasePlugin, Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import { describe } from 'vitest';
import { openPool, usePostgres } from '../support/postgres.js';
import { startPgBouncer } from '../support/processes.js';
import { connect } from './support.js';
import { transactionSuite } from './transaction-suite.js';

const createDatabase = usePostgres();

async function openPg(url) {
  const { pool, transaction } = connect(url);
  const client = new pg.Client(url);
  await client.connect();
  return { transaction, roots: [pool, client], close: () => client.end() };
}

const LIBRARIES = {
  pg: openPg,
  'a function'(url) {
    const { pool, transaction } = connect(url);
    const functionOf = (client) => async (sql, parameters) => (await client.query(sql, parameters)).rows;
    return {
      transaction: (work) => transaction((tx) => work(functionOf(tx))),
      roots: [functionOf(pool)],
      close() {},
    };
  },
  Drizzle(url) {
    const db = drizzle(openPool(url));
    return { transaction: (work) => db.transaction(work), roots: [db], close() {} };
  },
  Kysely(url) {
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: openPool(url) }),
      plugins: [new CamelCasePlugin()],
    });
    return { transaction: (work) => db.transaction().execute(work), roots: [db], close() {} };
  },
  Knex(url) {
    const db = knex({ client: 'pg', connection: url });
    return { transaction: (work) => db.transaction(work), roots: [db], close: () => db.destroy() };
  },
};

describe.each(Object.keys(LIBRARIES))('%s', (name) => transactionSuite(createDatabase, LIBRARIES[name]));

describe("pg, with the relay too behind PgBouncer's transaction mode", () => {
  transactionSuite(async () => startPgBouncer(await createDatabase()), openPg);
});
