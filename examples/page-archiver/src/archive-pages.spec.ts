import { createTestReader } from 'queuereader/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AppModule } from './app.module.js';
import { Archive } from './archive.js';
import { FlakySite } from './flaky-site.js';

const reader = 'pages/archive';

// Most of these tests are about one call, so their pages don't wait for a burst to end.
async function start(debounce = { wait: '0s' }) {
  const options = { readers: { [reader]: { debounce } } };
  const app = await createTestReader({ imports: [AppModule], options });
  onTestFinished(() => app.close());
  return { app, isDown: vi.spyOn(app.get(FlakySite), 'isDown').mockReturnValue(false) };
}

test('fetches a page once for a burst of edits, and again for a later one', async () => {
  const { app } = await start({ wait: '1s' });
  const edit = () => app.deliverUntilDone(reader, { path: '/a' });
  const burst = await Promise.all([edit(), edit(), edit()]);
  expect(burst.map(({ outcome }) => outcome)).toEqual(['skipped', 'skipped', 'finished']);
  await edit();
  expect(app.get(Archive).pages.get('/a')).toBe('<h1>Request 2</h1>');
});

test('comes back later to a busy page, and drops one that is gone', async () => {
  const { app } = await start();
  expect(await app.deliver(reader, { path: '/busy' })).toMatchObject({ outcome: 'requeued', delay: 5000 });
  expect((await app.deliver(reader, { path: '/gone' })).outcome).toBe('dropped');
});

test('gives up on a request that hangs', async () => {
  const { app, isDown } = await start();
  const delivery = app.deliver(reader, { path: '/slow' });
  await expect.poll(() => isDown).toHaveBeenCalled();
  await app.advance('3s');
  expect(await delivery).toMatchObject({ outcome: 'requeued', error: { code: 'HANDLER_TIMEOUT' } });
  await expect.poll(() => app.status(reader).running).toBe(0);
});

test('stops taking pages while the site is down', async () => {
  const { app, isDown } = await start();
  isDown.mockReturnValue(true);
  for (const page of [1, 2, 3, 4, 5]) await app.deliver(reader, { path: `/${page}` });
  expect(app.status(reader).holds).toContainEqual(expect.objectContaining({ by: 'breaker', ceiling: 0 }));
});

test('can be switched off', async () => {
  const { app } = await start();
  app.disable(reader);
  expect(app.status(reader).state).toBe('disabled');
});
