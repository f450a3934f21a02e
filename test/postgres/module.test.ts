import { NestFactory } from '@nestjs/core';
import { expect, test } from 'vitest';
import { OutboxModule } from '../../src/postgres/index.js';
import { usePostgres } from '../support/postgres.js';
import { freePort, runCli } from '../support/processes.js';
import { boot, connect, CTX, Orders } from './support.js';

const createDatabase = usePostgres();
const invalid = (text) => ({ code: 'INVALID_OPTION', message: expect.stringContaining(text) });

/** With no nsqd, so that rows stay. */
async function start(options = {}) {
  const database = options.database ?? (await createDatabase());
  const app = await boot({ nsqd: `127.0.0.1:${await freePort()}`, ...options, database });
  return { ...app, database, db: connect(database) };
}

test('bad input names its fix, writes nothing, and leaves the transaction usable', async () => {
  const { outbox, inbox, db } = await start();
  const order = { id: 1 };
  await db.transaction(async (tx) => {
    const publish = (options) => () => outbox.publish(tx, Orders, order, options);
    const mistakes = [
      [() => outbox.publish(tx, Orders, { id: 'one' }), 'does not fit its schema'],
      [() => outbox.publishMany(tx, Orders, [order, {}]), 'at index 1'],
      [() => outbox.publishMany(tx, 't', 'text'), 'list of bodies'],
      [() => outbox.publishMany(tx, Orders, [order], { key: 'k' }), 'key: (body) => body.id'],
      [() => outbox.publishMany(tx, Orders, [order], { key: (body) => body.missing }), 'of type undefined'],
      [() => outbox.publish(tx, 't', ''), 'is empty'],
      [() => outbox.publish(tx, 't', Buffer.alloc(2 ** 26 + 1)), '64 MiB'],
      [() => outbox.publish(tx, 'no spaces', order), 'not a name'],
      [() => outbox.publish(Orders, order), 'The transaction comes first'],
      [() => outbox.publish(undefined, Orders, order), 'is not a transaction'],
      [() => outbox.cancel({}, Orders, 1), 'is not a transaction'],
      [publish({ delay: '367d' }), 'out of range'],
      [publish({ delay: -1 }), 'delay'],
      [publish({ dealy: '1s' }), 'Did you mean "delay"'],
      [publish({ at: new Date(Date.now() + 367 * 86_400_000) }), 'within 366 days'],
      [publish({ at: new Date(NaN) }), 'not a valid Date'],
      [publish({ at: new Date(), delay: 0 }), 'Keep one'],
      [publish({ key: 'é'.repeat(513) }), '1024 bytes'],
      [publish({ key: 'a\0b' }), 'NUL'],
      [publish({ key: '\ud800' }), 'surrogate'],
      [publish({ key: 2 ** 53 }), 'bigint'],
      [publish({ key: null }), 'is null'],
      [() => inbox.claim(tx, CTX, ''), 'is empty'],
      [() => inbox.claim(tx, CTX), 'of type undefined'],
      [() => inbox.claim(tx, { messages: [CTX] }, 1), 'ctx.messages'],
    ];
    for (const [mistake, fix] of mistakes) await expect(mistake()).rejects.toMatchObject(invalid(fix));
    await publish({ key: 'é'.repeat(512) })();
  });
  expect([(await db.rows()).length, (await db.rows('inbox')).length]).toEqual([1, 0]);
});

test('wrong options stop the start, and never show the URL', async () => {
  const database = await createDatabase();
  for (const [options, fix] of [
    [{ database: undefined }, 'is not set'],
    [{ database: 'mysql://me:hunter2@127.0.0.1/shop' }, 'not a PostgreSQL URL'],
    [{ database: 'postgres://me:hunter2#/@127.0.0.1/shop' }, 'Percent-encode'],
    [{ database: { password: 'hunter2' } }, 'neither a URL nor a pool'],
    [{ database, inboxWindow: 'long' }, 'inboxWindow'],
  ]) {
    const error = await boot(options).catch((thrown) => thrown);
    expect(error).toMatchObject(invalid(fix));
    expect(error.message).not.toContain('hunter2');
  }
  const alone = NestFactory.createApplicationContext(OutboxModule.forRoot({ database }), {
    logger: false,
    abortOnError: false,
  });
  await expect(alone).rejects.toThrow('found no QueueReaderModule');
});

test('with migrate: false the tables come from the printed SQL, and a user with few rights can use them', async () => {
  const database = await createDatabase();
  const db = connect(database);
  await db.sql('CREATE ROLE humble LOGIN');
  const humble = database.replace('postgres@', 'humble@');
  await expect(start({ database, migrate: false })).rejects.toMatchObject(
    invalid('queuereader outbox schema'),
  );
  await expect(start({ database: humble })).rejects.toMatchObject(invalid('as a user who may'));
  expect(await db.sql(`SELECT FROM pg_namespace WHERE nspname = 'queuereader'`)).toEqual([]);

  const { stdout } = await runCli(['outbox', 'schema']);
  await db.sql(stdout);
  await db.sql(stdout);
  await db.sql(`GRANT USAGE ON SCHEMA queuereader TO humble;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA queuereader TO humble`);
  const { outbox, db: own } = await start({ database: humble, migrate: false });
  await own.transaction((tx) => outbox.publish(tx, 't', 'a'));
  expect(await db.rows()).toHaveLength(1);
});

test('tables of a newer version stop the start, and are not written to by an instance that runs', async () => {
  const { outbox, inbox, db, database, status } = await start();
  await db.sql('UPDATE queuereader.version SET version = 2');
  const newer = invalid('Upgrade queuereader');
  await db.transaction(async (tx) => {
    await expect(outbox.publish(tx, 't', 'a')).rejects.toMatchObject(newer);
    await expect(inbox.claim(tx, CTX, 1)).rejects.toMatchObject(newer);
  });
  expect([await db.rows(), await db.rows('inbox')]).toEqual([[], []]);
  await expect.poll(() => status().problems).toContainEqual(newer.message);
  await expect(start({ database })).rejects.toMatchObject(newer);
});

test.each([
  ['commit', false],
  ['undo', true],
])("a twin's claim waits for the first to %s", async (end, twinGetsIt) => {
  const { inbox, db } = await start();
  const first = await db.begin();
  expect(await inbox.claim(first, CTX, 7)).toBe(true);
  const twin = db.transaction((tx) => inbox.claim(tx, CTX, 7n));
  await expect.poll(db.blocked).toBe(1);
  expect(await db.transaction((tx) => inbox.claim(tx, { ...CTX, channel: 'other' }, 7))).toBe(true);
  await first[end]();
  expect(await twin).toBe(twinGetsIt);
});

test('a key is kept for inboxWindow, and old ones are pruned', async () => {
  const { inbox, db, database } = await start({ inboxWindow: '2d' });
  const claim = () => db.transaction((tx) => inbox.claim(tx, CTX, 'kept'));
  await claim();
  await db.sql('UPDATE queuereader.inbox SET expires_at = now()');
  expect([await claim(), await claim()]).toEqual([true, false]);
  expect(((await db.rows('inbox'))[0].expires_at - Date.now()) / 86_400_000).toBeCloseTo(2, 1);

  await db.sql(`INSERT INTO queuereader.inbox SELECT now(), 't/c', n FROM generate_series(1, 2500) AS n`);
  await start({ database });
  await expect.poll(async () => (await db.rows('inbox')).slice(-2)).toMatchObject([{ key: 'kept' }]);
});
