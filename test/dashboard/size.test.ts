import { expect, test } from 'vitest';
import { openFleet } from '../control/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { findings, open, see } from './browser.js';
import { reportAs, startDashboard } from './support.js';

async function setUp() {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const readers = Array.from({ length: 200 }, (_, n) => ({
    id: `topic${n}/work`,
    ...(n === 199 && { stuck: 4, callLimit: 4 }),
  }));
  await reportAs(redis, 'web', readers);
  return { nsqd, redis, ...(await startDashboard({ nsqdHttpAddress: [nsqd.http], redis: redis.url })) };
}

test('of 200 readers the one in trouble is first, and search, order and switches fit a tablet and a phone', async () => {
  const { url } = await setUp();
  const page = await open(`${url}/readers`);
  const first = page.getByRole('switch').first();
  for (const width of [1280, 820, 360]) {
    await page.setViewportSize({ width, height: 700 });
    expect(await first.getAttribute('aria-label')).toBe('topic199/work');
    const box = await first.boundingBox();
    expect([box.x + box.width < width, box.y < 700]).toEqual([true, true]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
  }
  await page.getByLabel('Order of Readers').selectOption('Reader');
  await page.getByLabel('Search Readers').fill(' topic19 ');
  await page.reload();
  expect(await first.getAttribute('aria-label')).toBe('topic19/work');
  expect(await page.getByRole('switch', { name: /^topic/ }).count()).toBe(11);
});

test('the lists of topics and of a node put trouble first, and name it', async () => {
  const { nsqd, url } = await setUp();
  for (const topic of ['topic0', 'topic199']) await nsqd.create(topic, 'work');
  const page = await open(`${url}/topics`);
  const firstRow = (table) => page.getByRole('table').nth(table).getByRole('row').nth(1).innerText();
  await expect.poll(() => firstRow(0)).toMatch(/^topic199\s+Handlers hang/);
  await page.goto(`${url}/nodes/${nsqd.http}`);
  await expect.poll(() => firstRow(1)).toMatch(/^topic199\/work\s+Handlers hang/);
});

test("a finding links to its section of the runbook, and History's search finds any text", async () => {
  const { redis, url } = await setUp();
  const { history } = await openFleet(redis.url);
  for (let n = 0; n < 10; n++)
    await history.record({ action: 'purge', name: 'a/b', detail: `${n} letters of kind${n}` });
  const page = await open(url);
  await findings(page).getByRole('link', { name: 'Runbook: The upstream is down' }).click();
  await see(page, 'calls have passed their timeout and never ended');
  expect((await page.getByRole('heading', { name: 'The upstream is down' }).boundingBox()).y).toBeLessThan(
    100,
  );

  await page.goto(`${url}/history`);
  await page.getByLabel('Search Who did what').fill('7 letters of kind7');
  await expect.poll(() => page.getByRole('row').count()).toBe(2);
});
