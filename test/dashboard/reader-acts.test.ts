import { expect, test } from 'vitest';
import { openFleet } from '../control/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { button, confirm, dialog, open, row, see } from './browser.js';
import { reportAs, startDashboard } from './support.js';

const TOGGLE = 'queuereader:toggle:clicks/count';
const THROTTLE = 'queuereader:throttle:clicks/count';

async function setUp(readers = [{ id: 'clicks/count' }, { id: 'views/count' }]) {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  await reportAs(redis, 'web', readers);
  const { url } = await startDashboard({ nsqdHttpAddress: [nsqd.http], redis: redis.url });
  return {
    nsqd,
    client: redis.client,
    fleet: await openFleet(redis.url),
    page: await open(`${url}/readers`),
  };
}

const toggle = (page, name) => page.getByRole('switch', { name, exact: true });

test("a disable doesn't replace one that came while its dialog was open, until that is confirmed", async () => {
  const { client, fleet, page } = await setUp();
  await toggle(page, 'clicks/count').click();
  await page.getByLabel('For how long').fill('3600');
  await confirm(page, 'Disable');
  await see(dialog(page), '"For how long" is "3600"');
  await page.getByLabel('For how long').fill('5m');
  await fleet.disable('clicks/count', { by: 'kim', reason: 'corrupts rows' });
  await confirm(page, 'Disable');
  await see(dialog(page), /This replaces: clicks\/count disabled by kim .* corrupts rows/);
  expect(await client.ttl(TOGGLE)).toBe(-1);
  await confirm(page, 'Replace');
  await expect.poll(() => client.ttl(TOGGLE)).toBeGreaterThan(0);
});

test('warns first of a reader that shares the key and drops its messages', async () => {
  const keys = ['shared', 'queuereader:toggle:web'];
  const { page } = await setUp([
    { id: 'clicks/count', toggle: { keys } },
    { id: 'views/count', toggle: { keys, whenDisabled: 'drop' } },
  ]);
  await toggle(page, 'clicks/count').click();
  expect(await dialog(page).innerText()).toMatch(
    /also disables views\/count[^]*views\/count will drop every message/,
  );
});

test("a throttle's change keeps its limit and reason, and Lift and End ramp each end one thing", async () => {
  const { client, fleet, page } = await setUp();
  await fleet.enable('clicks/count', { rampMs: 600_000 });
  await fleet.throttle(
    'clicks/count',
    { rate: { limit: 50, perMs: 1000 } },
    { forMs: 1_800_000, reason: 'replica lag' },
  );
  await button(page, 'Lift: clicks/count').waitFor();
  await button(page, 'Throttle: clicks/count').click();
  await page.getByLabel('Rate').fill('20/s');
  await confirm(page, 'Throttle');
  await see(page, 'Throttled clicks/count.');
  expect(await client.get(THROTTLE)).toBe('20/s');
  expect(await client.ttl(THROTTLE)).toBeGreaterThan(1700);
  expect((await fleet.history.list())[0]).toMatchObject({ value: '20/s', reason: 'replica lag' });

  await page.reload();
  await button(page, 'Lift: clicks/count').click();
  await see(page, 'clicks/count is still slowed by its ramp');
  expect([await client.exists(THROTTLE), await client.exists('queuereader:v1:ramp:clicks/count')]).toEqual([
    0, 1,
  ]);

  await fleet.enable('web', { rampMs: 600_000 });
  await button(page, 'End ramp: views/count').click();
  expect(await dialog(page).innerText()).toMatch(/End the ramp of web\?[^]*clicks\/count, views\/count/);
  await confirm(page, 'End ramp');
  await expect.poll(() => client.keys('queuereader:v1:ramp:*')).toEqual([]);
});

test('nothing is green under a disabled service or a paused topic', async () => {
  const { nsqd, fleet, page } = await setUp();
  await nsqd.create('clicks', 'count');
  await see(row(page, 'clicks/count'), 'Running');
  await nsqd.post('/topic/pause?topic=clicks');
  await see(row(page, 'clicks/count'), 'Paused');
  await fleet.disable('web');
  await expect.poll(() => page.getByRole('switch', { checked: false }).count()).toBe(3);
  await toggle(page, 'views/count').click();
  await see(dialog(page), 'It is off because web is disabled');
});
