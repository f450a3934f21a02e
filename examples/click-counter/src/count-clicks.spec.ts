import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test } from 'vitest';
import { AppModule } from './app.module.js';
import { Totals } from './totals.js';

const url = 'https://example.com/';

async function start(overrides = []) {
  const app = await createTestReader({ imports: [AppModule], overrides });
  onTestFinished(() => app.close());
  return app;
}

test('counts people and not bots', async () => {
  const app = await start();
  await app.deliver('clicks/count', { url });
  await app.deliver('clicks/count', { url });
  const bot = await app.deliver('clicks/count', { url, bot: true });
  expect(bot).toMatchObject({ outcome: 'dropped', reason: 'bot traffic' });
  expect(app.get(Totals).get(url)).toBe(2);
});

test('keeps a malformed click as a dead letter', async () => {
  const app = await start();
  expect(await app.deliver('clicks/count', '{"url":')).toMatchObject({
    outcome: 'deadLettered',
    attempts: 1,
  });
  expect(app.deadLetters.map(({ body }) => `${body}`)).toEqual(['{"url":']);
});

test('gives up after three attempts while the database is down', async () => {
  const down = { add: () => Promise.reject(new Error('connection refused')) };
  const app = await start([{ provide: Totals, useValue: down }]);
  const result = await app.deliverUntilDone('clicks/count', { url });
  expect(result).toMatchObject({ outcome: 'deadLettered', attempts: 3 });
});
