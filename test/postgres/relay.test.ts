import { expect, test } from 'vitest';
import { defineTopic, Handler } from '../../src/index.js';
import { Outbox } from '../../src/postgres/index.js';
import { consume, numbers } from '../client/clients.js';
import { spawnNsqd } from '../support/daemons.js';
import { usePostgres } from '../support/postgres.js';
import { freePort, runCli, startPostgres } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { spawnRedis } from '../support/redis.js';
import { boot, connect, Order, Orders } from './support.js';

const createDatabase = usePostgres();

async function start(options = {}, flags = []) {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd(flags)]);
  return { ...(await boot({ database, nsqd: nsqd.tcp, ...options })), database, nsqd, db: connect(database) };
}

const stored = async (nsqd) => (await nsqd.topicStats('t'))?.message_count ?? 0;

test('a row that commits after later ones is not passed over', async () => {
  const { outbox, db, nsqd } = await start();
  const consumer = await consume({ nsqd: nsqd.tcp });
  const slow = await db.begin();
  await outbox.publish(slow, 't', 'slow');
  await db.transaction((tx) => outbox.publish(tx, 't', 'quick'));
  await expect.poll(consumer.bodies).toEqual(['quick']);
  await slow.commit();
  await expect.poll(consumer.bodies).toEqual(['quick', 'slow']);
});

test('three instances make the tables together, and publish each row once, and only those of their service', async () => {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
  const [{ outbox }] = await Promise.all([1, 2, 3].map(() => boot({ database, nsqd: nsqd.tcp })));
  const db = connect(database);
  await db.sql(
    `INSERT INTO queuereader.outbox (service, topic, due_at, try_at, body) VALUES ('other', 't', now(), now(), 'x')`,
  );
  await db.transaction(async (tx) => {
    await outbox.publishMany(tx, 't', numbers(3500));
    await outbox.publishMany(tx, 't', numbers(2500, 'keyed '), { key: (body) => body });
    await outbox.publishMany(tx, 't', Array(20).fill(Buffer.alloc(1_000_000)));
  });
  await expect
    .poll(async () => (await db.sql('SELECT service FROM queuereader.outbox')).slice(0, 2))
    .toEqual([{ service: 'other' }]);
  expect(await stored(nsqd)).toBe(6020);
});

test('a row is due when it says, and the last one of a key counts', async () => {
  const { outbox, db, nsqd } = await start();
  const consumer = await consume({ nsqd: nsqd.tcp });
  const at = new Date(Date.now() + 30 * 86_400_000);
  await db.transaction(async (tx) => {
    await outbox.publishMany(tx, 't', ['a1', 'b1', 'a2'], { at, key: (body) => body[0] });
    await outbox.publish(tx, 't', 'year', { delay: '366d' });
    await outbox.publish(tx, 't', 'soon', { delay: '50ms', key: 'b' });
    await outbox.publish(tx, 't', 'past', { at: new Date(0) });
  });
  await expect.poll(() => consumer.bodies().sort()).toEqual(['past', 'soon']);
  await expect.poll(async () => (await db.rows()).map(({ body }) => String(body))).toEqual(['a2', 'year']);
  const [month, year] = await db.rows();
  expect(month.due_at).toEqual(at);
  expect((year.due_at - Date.now()) / 86_400_000).toBeCloseTo(366, 1);
});

test('while NSQ is away rows wait, are counted and can be cancelled', async () => {
  const { outbox, db, nsqd, status, service } = await start();
  await nsqd.stop();
  await db.transaction(async (tx) => {
    await outbox.publishMany(tx, 't', ['a', 'b'], { key: (body) => body });
    await outbox.publish(tx, 't', 'later', { delay: '1d' });
  });
  await expect
    .poll(status)
    .toMatchObject({ due: 2, refused: 0, problems: [expect.stringContaining('cannot reach NSQ')] });
  expect(status().oldestMs).toBeGreaterThan(0);
  expect(await service.telemetry.prometheus()).toContain('queuereader_outbox_due{service="shop"} 2');
  expect(await db.transaction((tx) => outbox.cancel(tx, 't', 'a'))).toBe(true);

  await nsqd.start();
  await expect.poll((await consume({ nsqd: nsqd.tcp })).bodies).toEqual(['b']);
  await expect.poll(() => status().problems).toEqual([]);
});

test('a row that nsqd may have is not cancelled in time, and is sent again', async () => {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
  const proxy = await startProxy(nsqd.tcp);
  const { outbox } = await boot({ database, nsqd: proxy.address });
  const db = connect(database);
  await db.transaction((tx) => outbox.publish(tx, 't', 'first'));
  await expect.poll(() => db.rows()).toEqual([]);
  proxy.silence();
  await db.transaction((tx) => outbox.publish(tx, 't', 'second', { key: 'k' }));
  await expect.poll(() => db.rows()).toMatchObject([{ key: null }]);
  expect(await db.transaction((tx) => outbox.cancel(tx, 't', 'k'))).toBe(false);
  proxy.cut();
  proxy.restore();
  await expect.poll((await consume({ nsqd: nsqd.tcp })).bodies).toContain('second');
});

test('a row that nsqd refuses holds up no other, stays with its error, and goes once nsqd takes it', async () => {
  const { outbox, db, nsqd, status } = await start({}, ['--max-msg-size=100']);
  const consumer = await consume({ nsqd: nsqd.tcp });
  await db.transaction((tx) => outbox.publishMany(tx, 't', ['a', 'x'.repeat(101), 'b']));
  await expect.poll(() => [...new Set(consumer.bodies())].sort()).toEqual(['a', 'b']);
  await expect
    .poll(() => db.rows())
    .toMatchObject([{ refused: true, error: expect.stringContaining('too big') }]);
  await expect.poll(status).toEqual({
    due: 0,
    oldestMs: 0,
    refused: 1,
    refusal: expect.stringMatching(/^t: .*--max-msg-size/),
    problems: [],
  });

  await nsqd.stop();
  await nsqd.start('--max-msg-size=200');
  await db.makeDue();
  await expect.poll(consumer.bodies).toContain('x'.repeat(101));
});

test('rows go to two nodes, and those below minCopies wait without holding up others', async () => {
  const [database, a, b] = await Promise.all([createDatabase(), spawnNsqd(), spawnNsqd()]);
  await b.stop();
  const { outbox, status } = await boot({ database, nsqd: [a.tcp, b.tcp] });
  const db = connect(database);
  const id = (order) => order.id;
  await db.transaction(async (tx) => {
    await outbox.publish(tx, defineTopic('t', Order, { id, copies: 2, minCopies: 2 }), { id: 1 });
    await outbox.publish(tx, defineTopic('t', Order, { id, copies: 2 }), { id: 2 });
  });
  await expect.poll(() => db.rows()).toMatchObject([{ min_copies: 2 }]);
  expect([await stored(a), status().problems]).toEqual([1, [expect.stringContaining('wait for 2 nodes')]]);
  await b.start();
  await expect.poll(() => db.rows()).toEqual([]);
  expect([await stored(a), await stored(b)]).toEqual([2, 1]);
  await expect.poll(() => status().problems).toEqual([]);
});

test('the status names the node that is missing now, not one that has come back', async () => {
  const [database, a, b] = await Promise.all([createDatabase(), spawnNsqd(), spawnNsqd()]);
  await b.stop();
  const { outbox, status } = await boot({ database, nsqd: [a.tcp, b.tcp] });
  const Twice = defineTopic('t', Order, { id: (order) => order.id, copies: 2 });
  await connect(database).transaction((tx) => outbox.publish(tx, Twice, { id: 1 }));
  await expect.poll(() => stored(a)).toBe(1);
  expect(status().problems).toEqual([expect.stringContaining(b.tcp)]);
  await a.stop();
  await b.start();
  await expect.poll(() => status().problems).toEqual([expect.stringContaining(a.tcp)]);
});

test('the status command gives no figures for an outbox that cannot be counted', async () => {
  const [redis, nsqd, port] = await Promise.all([spawnRedis(), spawnNsqd(), freePort()]);
  await boot({ database: `postgres://postgres@127.0.0.1:${port}/shop`, redis: redis.url, nsqd: nsqd.tcp });
  const status = async () =>
    (await runCli(['status', '--redis', redis.url, '--nsqd-http-address', nsqd.http])).stdout;
  await expect.poll(status).toContain('Outbox of shop: its rows cannot be counted');
});

test('with PostgreSQL away the service starts, reads and says so, and later carries on', async () => {
  const [postgres, nsqd, port] = await Promise.all([
    startPostgres({ fsync: 'off' }),
    spawnNsqd(),
    freePort(),
  ]);
  await postgres.stop();
  const handled = [];
  class Read {
    handle({ id }) {
      handled.push(id);
    }
  }
  Handler({ topic: Orders, channel: 'c' })(Read);
  const database = postgres.url.replace('postgres@', 'postgres:hunter2@');
  const { outbox, lines } = await boot({
    database,
    nsqd: nsqd.tcp,
    providers: [Read],
    http: `127.0.0.1:${port}`,
  });
  const problems = async () => (await (await fetch(`http://127.0.0.1:${port}/stats`)).json()).outbox.problems;
  await nsqd.publish('t', { id: 1 });
  await expect.poll(() => handled).toEqual([1]);
  await expect.poll(problems).toEqual([expect.stringMatching(/cannot use PostgreSQL.*ECONNREFUSED/)]);

  for (const id of [2, 3]) {
    await postgres.start();
    await connect(postgres.url).transaction((tx) => outbox.publish(tx, Orders, { id }));
    await expect.poll(() => handled).toContain(id);
    await expect.poll(problems).toEqual([]);
    await postgres.kill();
    await expect.poll(problems).toHaveLength(1);
  }
  expect(JSON.stringify(lines)).not.toContain('hunter2');
});

test('a node that stops answering is a problem in the status until the row is published', async () => {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
  const proxy = await startProxy(nsqd.tcp);
  const { outbox, status } = await boot({ database, nsqd: proxy.address, nsq: { publishTimeout: '1s' } });
  const db = connect(database);
  await db.transaction((tx) => outbox.publish(tx, 't', 'first'));
  await expect.poll(() => db.rows()).toEqual([]);
  proxy.silence();
  await db.transaction((tx) => outbox.publish(tx, 't', 'second'));
  await expect
    .poll(() => status().problems)
    .toContainEqual(expect.stringMatching(/were not published.*has not answered/));
  expect(await db.sql('SELECT refused FROM queuereader.outbox')).toEqual([{ refused: false }]);
  proxy.restore();
  await expect.poll(() => status().problems).toEqual([]);
  await expect.poll(() => db.rows()).toEqual([]);
});

test('an old row is a finding of the status command, also in a service with no reader', async () => {
  const [database, redis, nsqd] = await Promise.all([createDatabase(), spawnRedis(), spawnNsqd()]);
  const db = connect(database);
  const { outbox } = await boot({ database, redis: redis.url, nsqd: `127.0.0.1:${await freePort()}` });
  await db.transaction((tx) => outbox.publish(tx, 't', 'a'));
  await db.sql(`UPDATE queuereader.outbox SET due_at = now() - interval '10 minutes'`);
  const report = async () => JSON.parse(await redis.client.get((await redis.client.keys('*:instance:*'))[0]));
  await expect.poll(report).toMatchObject({
    readers: [],
    outbox: { oldestMs: expect.toSatisfy((ms) => ms > 60_000), problems: [expect.any(String)] },
  });

  const { stdout } = await runCli(['status', '--redis', redis.url, '--nsqd-http-address', nsqd.http]);
  expect(stdout).toMatch(/Outbox behind.*\n.*due for 10m/);
  expect(stdout).toContain('The outbox cannot reach NSQ');
});

test("the relay publishes the last rows and stops before the application's pool is closed", async () => {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
  const db = connect(database);
  const seen = {};
  const closer = {
    async onModuleDestroy() {
      seen.inUse ??= db.pool.totalCount - db.pool.idleCount;
      seen.rows ??= await db.rows();
      db.pool.on('acquire', () => (seen.usedLater = true));
    },
  };
  const { app, lines } = await boot({
    database: db.pool,
    nsqd: nsqd.tcp,
    providers: [{ provide: 'closer', useValue: closer }],
  });
  await db.transaction((tx) => app.get(Outbox).publish(tx, 't', 'last', { key: 1 }));
  await app.close();
  expect([seen, await stored(nsqd), db.pool.ending]).toEqual([{ inUse: 0, rows: [] }, 1, false]);
  expect(lines.filter(({ level }) => level > 30)).toEqual([]);
});

test('a stop does not wait for an nsqd that hangs, and leaves its rows to the next instance', async () => {
  const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
  const proxy = await startProxy(nsqd.tcp);
  const { app, outbox } = await boot({
    database,
    nsqd: proxy.address,
    nsq: { publishTimeout: '10m' },
    shutdownTimeout: '10m',
  });
  const db = connect(database);
  await db.transaction((tx) => outbox.publish(tx, 't', 'first'));
  await expect.poll(() => db.rows()).toEqual([]);
  proxy.silence();
  await db.transaction((tx) => outbox.publish(tx, 't', 'second'));
  await app.close();
  await boot({ database, nsqd: nsqd.tcp });
  await expect.poll((await consume({ nsqd: nsqd.tcp })).bodies).toEqual(['first', 'second']);
});
