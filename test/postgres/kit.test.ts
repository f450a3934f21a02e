import { expect, onTestFinished, test, vi } from 'vitest';
import { Handler, Producer } from '../../src/index.js';
import { Inbox, Outbox, OutboxModule } from '../../src/postgres/index.js';
import { createTestReader } from '../../src/testing/index.js';
import { Orders } from './support.js';

const tx = {};

async function start(providers = []) {
  const app = await createTestReader({ imports: [OutboxModule.forRoot({ database: undefined })], providers });
  onTestFinished(() => app.close());
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return Object.assign(app, { warnings: () => warn.mock.calls.map(([text]) => text) });
}

test('outbox publishes are recorded with the rest, and can be replaced or cancelled until they are due', async () => {
  const app = await start();
  const outbox = app.get(Outbox);
  await app.get(Producer).publish(Orders, { id: 1 });
  for (const [id, key] of [
    [2, 'a'],
    [3, 'a'],
    [4, 'b'],
  ])
    await outbox.publish(tx, Orders, { id }, { delay: '3d', key });
  expect(await outbox.cancel(tx, Orders, 'b')).toBe(true);
  await app.advance('3d');
  expect(await outbox.cancel(tx, Orders, 'a')).toBe(false);
  expect(app.published).toMatchObject([
    { json: { id: 1 } },
    { topic: 't', json: { id: 3 }, delay: 259_200_000 },
  ]);
  expect(app.warnings()).toEqual([]);
  await expect(outbox.publish(tx, Orders, {})).rejects.toThrow('does not fit');
  await expect(outbox.publish({ query() {}, totalCount: 0 }, Orders, { id: 1 })).rejects.toThrow(
    'commit by itself',
  );
});

test('the inbox remembers a key for its window, but not that of a call that failed', async () => {
  const billed = [];
  let failures = 1;
  class Bill {
    async handle({ id }, ctx) {
      if (!(await app.get(Inbox).claim(tx, ctx, id))) return;
      if (failures-- > 0) throw new Error('rolled back');
      billed.push(id);
    }
  }
  Handler({ topic: Orders, channel: 'c' })(Bill);
  const app = await start([Bill]);
  for (let times = 0; times < 3; times++) await app.deliver('t/c', { id: 1 });
  expect(billed).toEqual([1]);
  await app.advance('31d');
  await app.deliver('t/c', { id: 1 });
  expect(billed).toEqual([1, 1]);
});

test('the kit warns, once, of each publish that a default nsqd would refuse', async () => {
  const app = await start();
  const producer = app.get(Producer);
  await producer.publish('t', Buffer.alloc(2 ** 20), { delay: '1h' });
  expect(app.warnings()).toEqual([]);
  await producer.publishMany('t', ['a', 'b'], { delay: '3d' });
  await producer.publish('t', Buffer.alloc(2 ** 20 + 1));
  await app.get(Outbox).publish(tx, 'u', Buffer.alloc(2 ** 20 + 1));
  expect(app.warnings()).toEqual([
    expect.stringMatching(/for t: its delay is over an hour.*use the outbox/),
    expect.stringMatching(/for t: its body is over 1 MiB/),
    expect.stringMatching(/for u: its body is over 1 MiB/),
  ]);
  expect(app.published).toHaveLength(5);
});
