// The relay of the outbox: its delay, its drain of a backlog, and what it costs when idle.
import pg from 'pg';
import PgBoss from 'pg-boss';
import { SCHEMA_SQL } from '../../dist/postgres/schema.js';
import { startPostgres } from '../../scripts/processes.js';
import { measure, startPeerNsqd, using, worker } from '../harness.js';
import { table, target } from '../report.js';

const BATCH = 1000;
const BODY = `json_build_object('id', n, 'customer', 'customer-' || n % 1000, 'cents', 1200, 'note', repeat('x', 100))`;
const FILL = `INSERT INTO queuereader.outbox (service, topic, due_at, try_at, body)
  SELECT 'bench', 'orders', now() + $2::interval, now() + $2::interval, convert_to(${BODY}::text, 'UTF8')
  FROM generate_series(1, $1) AS n`;
const BARE_BATCH = `DELETE FROM queuereader.outbox WHERE id = ANY(ARRAY(
  SELECT id FROM queuereader.outbox ORDER BY id LIMIT ${BATCH} FOR UPDATE SKIP LOCKED)) RETURNING id, topic, body`;

async function rateOf(rows, drain) {
  const start = performance.now();
  await drain();
  return (rows * 1000) / (performance.now() - start);
}

export async function run(_rounds, { scale }) {
  const sized = (count) => Math.max(Math.round(count * scale), 10);
  const [small, large] = [sized(100_000), sized(1_000_000)];
  const postgres = await startPostgres({ max_wal_size: '4GB' });
  const database = postgres.url;
  const db = new pg.Client(database);
  await db.connect();
  await db.query(SCHEMA_SQL);

  const empty = () => db.query('TRUNCATE queuereader.outbox');
  async function fill(rows, dueIn = '0') {
    await db.query(FILL, [rows, dueIn]);
    await db.query('CHECKPOINT');
  }

  const withNsqd = (use) =>
    using(startPeerNsqd(), async (nsqd) => {
      await nsqd.create('orders', 'bill');
      return use(nsqd);
    });

  const drain = (rows) =>
    withNsqd(async (nsqd) => {
      await fill(rows);
      const figures = await measure(await worker('outbox-service', nsqd, { database, drains: rows }));
      const stored = (await nsqd.stats())[0].message_count;
      if (stored !== rows) throw new Error(`nsqd has ${stored} messages for ${rows} rows.`);
      return figures;
    });

  async function bareLoop(rows) {
    await fill(rows);
    const rate = await rateOf(rows, async () => {
      while ((await db.query(BARE_BATCH)).rowCount > 0);
    });
    return { rate };
  }

  async function pgBoss(rows) {
    const boss = await new PgBoss({ connectionString: database, supervise: false, schedule: false }).start();
    await boss.createQueue('orders');
    await db.query(
      `INSERT INTO pgboss.job (name, data) SELECT 'orders', ${BODY} FROM generate_series(1, $1) AS n`,
      [rows],
    );
    await db.query('ANALYZE pgboss.job');
    const rate = await rateOf(rows, async () => {
      for (let jobs; (jobs = await boss.fetch('orders', { batchSize: BATCH })).length > 0;) {
        await boss.deleteJob(
          'orders',
          jobs.map(({ id }) => id),
        );
      }
    });
    await boss.stop({ graceful: false });
    return { rate };
  }

  const delay = () =>
    withNsqd(async (nsqd) => {
      const reader = await worker('outbox-service', nsqd, {
        reads: true,
        latency: true,
        warmUp: 50,
        count: sized(1500),
      });
      await reader.next();
      const api = await worker('outbox-service', nsqd, { database, perSecond: 100 });
      const figures = await measure(reader);
      await api.stop('SIGTERM');
      return figures;
    });

  const idle = () =>
    withNsqd(async (nsqd) => {
      const relay = await worker('outbox-service', nsqd, { database, idleMs: 10_000 });
      await relay.next();
      return measure(relay);
    });

  const afresh = async (measurement) => (await empty(), measurement());
  const [few, many] = [await afresh(() => drain(small)), await afresh(() => drain(large))];
  const bare = await afresh(() => bareLoop(large));
  const alone = await afresh(delay);
  await afresh(() => fill(large, '30 days'));
  const [beside, delayBeside, { perSecond }] = [await drain(small), await delay(), await idle()];
  const boss = await afresh(() => pgBoss(small));
  await db.end();
  await postgres.stop();

  const [smallRows, largeRows] = [small, large].map((rows) => rows.toLocaleString('en-US'));
  const later = `beside ${largeRows} that are due next month`;
  table(
    'Draining',
    { rate: 'Rows a second', peakMb: 'Peak memory, MB' },
    {
      [`The relay, ${smallRows} rows`]: few,
      [`The relay, ${largeRows} rows`]: many,
      [`The relay, ${smallRows} rows ${later}`]: beside,
      [`A bare loop that publishes nothing, ${largeRows} rows`]: bare,
      [`pg-boss 10, which fetches and deletes, ${smallRows} rows`]: boss,
    },
  );
  table(
    'From commit to handler, at 100 a second',
    { p50: 'p50, ms', p99: 'p99, ms' },
    { Alone: alone, [`Rows ${later}`]: delayBeside },
  );
  target('p99 from commit to handler, ms', Math.max(alone.p99, delayBeside.p99), { atMost: 250 });
  target("share of the bare loop's rate", many.rate / bare.rate, { atLeast: 0.5 });
  // These three allow for the noise of one run.
  target('rate with ten times the rows, as a share', many.rate / few.rate, { atLeast: 0.9 });
  target('rate beside rows that are not due, as a share', beside.rate / few.rate, { atLeast: 0.9 });
  target('peak memory with ten times the rows, as a share', many.peakMb / few.peakMb, { atMost: 1.25 });
  target('queries a second of an idle relay', perSecond, { atMost: 2 });
}
