import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { launchers } from '../../scripts/launchers.js';

/** A pool that is ended with the test. `sql` gives the rows of one query. */
export function openPool(url, options = {}) {
  const pool = new pg.Pool({ connectionString: url, ...options }).on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  onTestFinished(() => void (pool.ending || pool.end()));
  return Object.assign(pool, { sql: async (text, values) => (await pool.query(text, values)).rows });
}

/** Starts one PostgreSQL for the test file. The result makes an empty database there, and gives its URL. */
export function usePostgres() {
  const cleanUps = [];
  let server;
  let made = 0;
  beforeAll(async () => {
    server = await launchers((cleanUp) => cleanUps.push(cleanUp)).startPostgres({ fsync: 'off' });
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  });
  return async () => {
    const name = `test${++made}`;
    await openPool(server.url).sql(`CREATE DATABASE ${name}`);
    return Object.assign(new URL(server.url), { pathname: name }).href;
  };
}
