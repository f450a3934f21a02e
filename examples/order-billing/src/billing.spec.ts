import { createTestReader, type TestReader } from 'queuereader/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { AppModule } from './app.module.js';
import { Database } from './database.js';
import { Orders } from './orders.js';

let app: TestReader;

beforeAll(async () => {
  // PGlite, whatever DATABASE_URL says.
  const overrides = [{ provide: Database, useFactory: () => Database.open('') }];
  app = await createTestReader({ imports: [AppModule], overrides });
});
afterAll(() => app.close());

const topicsOf = (id: string) =>
  app.published.filter(({ json }) => (json as { id: string }).id === id).map(({ topic }) => topic);

test('an order is billed once, even if it comes again after its id is forgotten', async () => {
  const order = { id: 'a', customer: 'ada', cents: 1200 };
  expect(await app.get(Orders).place(order)).toEqual({ placed: true });
  expect(await app.get(Orders).place(order)).toEqual({ placed: false });

  expect(await app.deliver('order.placed/bill', order)).toMatchObject({ outcome: 'finished' });
  expect(await app.deliver('order.placed/bill', order)).toMatchObject({ outcome: 'skipped' });
  await app.advance('2h');
  expect(await app.deliver('order.placed/bill', order)).toMatchObject({ outcome: 'finished' });

  const { rows } = await app.get(Database).transaction((tx) => tx.query('SELECT billed::text FROM accounts'));
  expect(rows).toEqual([{ billed: '1200' }]);
  expect(topicsOf('a')).toEqual(['order.placed', 'payment.due', 'order.billed']);
});

test('a payment cancels the reminder, unless that is already due', async () => {
  const orders = app.get(Orders);
  for (const id of ['prompt', 'late']) await orders.place({ id, customer: 'grace', cents: 500 });
  expect(await orders.pay('prompt')).toEqual({ reminderCancelled: true });
  await app.advance('1m');
  expect(await orders.pay('late')).toEqual({ reminderCancelled: false });
  expect([topicsOf('prompt'), topicsOf('late')]).toEqual([['order.placed'], ['order.placed', 'payment.due']]);
});
