import { expect, onTestFinished, test } from 'vitest';
import { consume } from '../client/clients.js';
import { spawnNsqd } from '../support/daemons.js';
import { boot, connect, CTX, Orders } from './support.js';

const ODD_KEY = `'); DROP TABLE x; -- ? $1 :name \\ "é😀`;

/** What must hold for each kind of transaction. `open(url)` gives its `transaction(work)`, its `roots` and `close`. */
export function transactionSuite(createDatabase, open) {
  async function start() {
    const [database, nsqd] = await Promise.all([createDatabase(), spawnNsqd()]);
    const [app, library] = await Promise.all([boot({ database, nsqd: nsqd.tcp }), open(database)]);
    onTestFinished(() => library.close());
    return { ...app, ...library, db: connect(database), nsqd };
  }

  test('what commits is published unchanged, and what rolls back or is cancelled is not', async () => {
    const { outbox, transaction, db, nsqd } = await start();
    const consumer = await consume({ nsqd: nsqd.tcp });
    const undone = transaction(async (tx) => {
      await outbox.publish(tx, Orders, { id: 1 });
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');

    const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    await transaction(async (tx) => {
      await outbox.publishMany(tx, 't', [bytes, { id: 2n ** 64n - 1n }, ODD_KEY]);
      await outbox.publish(tx, Orders, { id: 2 }, { delay: '3d', key: ODD_KEY });
      await outbox.publish(tx, Orders, { id: 3 }, { at: new Date(Date.now() + 86_400_000), key: ODD_KEY });
    });
    await expect.poll(() => db.rows()).toMatchObject([{ key: ODD_KEY, body: Buffer.from('{"id":3}') }]);
    expect(await transaction((tx) => outbox.cancel(tx, Orders, ODD_KEY))).toBe(true);
    expect(await transaction((tx) => outbox.cancel(tx, Orders, ODD_KEY))).toBe(false);
    expect(await db.rows()).toEqual([]);
    await expect
      .poll(() => consumer.messages.map(({ body }) => body).sort(Buffer.compare))
      .toEqual([bytes, Buffer.from(ODD_KEY), Buffer.from('{"id":18446744073709551615}')]);
  });

  test('a key is claimed once, unless that rolls back', async () => {
    const { inbox, transaction } = await start();
    const claim = (tx) => inbox.claim(tx, CTX, ODD_KEY);
    const undone = transaction(async (tx) => {
      throw new Error(`claimed: ${await claim(tx)}`);
    });
    await expect(undone).rejects.toThrow('claimed: true');
    const claims = await Promise.all([1, 2, 3].map(() => transaction(claim)));
    expect(claims.sort()).toEqual([false, false, true]);
  });

  test('what would commit by itself is refused, and writes nothing', async () => {
    const { outbox, inbox, roots, transaction, db } = await start();
    await transaction((tx) => outbox.publish(tx, Orders, { id: 1 }, { delay: '1h', key: 1 }));
    const refusal = {
      code: 'INVALID_OPTION',
      message: expect.stringMatching(/commit by itself\. (Pass|Take|Make) /),
    };
    for (const root of roots) {
      await expect(outbox.publish(root, Orders, { id: 2 }, { delay: '1h' })).rejects.toMatchObject(refusal);
      await expect(outbox.cancel(root, Orders, 1)).rejects.toMatchObject(refusal);
      await expect(inbox.claim(root, CTX, 1)).rejects.toMatchObject(refusal);
    }
    expect([(await db.rows()).length, (await db.rows('inbox')).length]).toEqual([1, 0]);
  });

  test('a call that is overtaken by the rollback, or comes after it, writes nothing', async () => {
    const { outbox, inbox, transaction, db } = await start();
    const later = { delay: '1h' };
    // These take more than one statement.
    const large = Array(3).fill('x'.repeat(3 * 2 ** 20));
    let ended, calls;
    const undone = transaction(async (tx) => {
      ended = tx;
      calls = Promise.allSettled([
        outbox.publish(tx, Orders, { id: 1 }, later),
        outbox.publishMany(tx, 't', large, later),
        inbox.claim(tx, CTX, 1),
      ]);
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');
    await calls;
    await expect(outbox.publish(ended, Orders, { id: 2 }, later)).rejects.toThrow();
    expect([(await db.rows()).length, (await db.rows('inbox')).length]).toEqual([0, 0]);
  });

  test('a transaction in a database without the tables gets the fix', async () => {
    const { outbox } = await start();
    const other = await open(await createDatabase());
    onTestFinished(() => other.close());
    await expect(other.transaction((tx) => outbox.publish(tx, 't', 'a'))).rejects.toThrow(
      'queuereader outbox schema',
    );
  });
}
