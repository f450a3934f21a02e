import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AppModule } from './app.module.js';
import { Pool } from './pool.js';

async function start() {
  const app = await createTestReader({ imports: [AppModule] });
  onTestFinished(() => app.close());
  return { app, countPrimes: vi.spyOn(app.get(Pool), 'countPrimes') };
}

test('counts primes in the pool', async () => {
  const { app, countPrimes } = await start();
  expect((await app.deliver('prime_jobs/count', { below: 1000 })).outcome).toBe('finished');
  expect(countPrimes).toHaveResolvedWith(168);
});

test('leaves the main thread free to time a long job out, which ends its thread', async () => {
  const { app, countPrimes } = await start();
  const delivery = app.deliver('prime_jobs/count', { below: 100_000_000 });
  await expect.poll(() => countPrimes).toHaveBeenCalled();
  await app.advance('6m');
  expect((await delivery).outcome).toBe('requeued');
  await expect(countPrimes.mock.results[0].value).rejects.toThrow(/aborted/);
});
