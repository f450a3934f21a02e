import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { openFleet } from '../control/support.js';
import { names } from '../dead-letters/support.js';
import { spawnCluster, storeDeadLetters } from '../support/cluster.js';
import { freePort } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';
import { button, confirm, dialog, findings, open, row, see } from './browser.js';
import { reportAs, startDashboard } from './support.js';

async function setUp(size, moreLookupds = []) {
  const [redis, { lookupd, nodes }] = await Promise.all([spawnRedis(), spawnCluster(size)]);
  for (const [index, node] of nodes.entries()) {
    await node.create('clicks', 'count');
    await storeDeadLetters(node, names(`n${index}-`, 5));
  }
  const start = () =>
    startDashboard({ lookupdHttpAddress: [lookupd.http, ...moreLookupds], redis: redis.url });
  return { redis, lookupd, nodes, start, ...(await start()) };
}

async function exportFrom(page, count) {
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    button(page, `Export ${count}`).click(),
  ]);
  return [
    download.suggestedFilename(),
    (await readFile(await download.path(), 'utf8')).trim().split('\n').length,
  ];
}

test('a stopped node is missed by a dashboard that never saw it, in each result, until it is retired', async () => {
  const { lookupd, nodes, get, start } = await setUp(2);
  await get('/ui/overview');
  await nodes[1].stop();
  await expect.poll(async () => (await lookupd.get('/nodes')).producers.length).toBe(1);
  const { url } = await start();
  const page = await open(`${url}/dead/clicks/count`);
  await see(page, `missing here: ${nodes[1].http} refused the connection`);
  expect(await exportFrom(page, 5)).toEqual(['clicks.count.dead.partial.jsonl', 5]);
  await see(page, 'Incomplete');
  await page.goto(`${url}/dead/clicks/count?match=n1-`);
  await see(page, 'None was found, but not every letter could be read.');

  await page.goto(`${url}/topics/clicks/count`);
  await button(page, 'Pause').click();
  await confirm(page, 'Pause');
  await see(page, `Paused clicks/count where it could be reached. But ${nodes[1].http}`);
  await button(page, 'Delete').click();
  await see(dialog(page), `${nodes[1].http} can't be reached, and keeps its part, which comes back with it`);
  await confirm(page, 'Delete');
  await see(page, 'Deleted clicks/count where it could be reached');

  expect((await get('/ui/history')).acts).toMatchObject([
    { action: 'delete', detail: `0 messages, incomplete on ${nodes[1].http}` },
    { action: 'pause', detail: `incomplete on ${nodes[1].http}` },
  ]);

  await page.goto(`${url}/nodes`);
  await button(page, `Retire: ${nodes[1].http}`).click();
  await confirm(page, 'Retire');
  await findings(page).waitFor({ state: 'detached' });
  await expect
    .poll(async () => (await get('/ui/overview')).nodes)
    .toMatchObject([{ address: nodes[0].http }]);
});

test('one nsqlookupd of two changes no result, and the pages outlast the other', async () => {
  const { lookupd, nodes, url, get } = await setUp(2, [`127.0.0.1:${await freePort()}`]);
  const page = await open(`${url}/dead/clicks/count?match=n1-`);
  expect(await exportFrom(page, 5)).toEqual(['clicks.count.dead.jsonl', 5]);

  await lookupd.stop();
  for (const path of ['topics/clicks/count', 'topics/clicks']) {
    await page.goto(`${url}/${path}`);
    for (const { http } of nodes) await page.getByRole('cell', { name: http, exact: true }).waitFor();
  }
  await page.goto(`${url}/nodes/${nodes[0].http}`);
  await page.getByRole('cell', { name: 'clicks/count' }).waitFor();
  await page.goto(`${url}/nodes`);
  await see(page, '0 of 2');
  expect(await page.getByRole('button', { name: /^Retire/ }).count()).toBe(0);
  await page.goto(`${url}/lookup`);
  await see(page, 'may be missing here');
  expect(await page.getByText('Every registered topic').count()).toBe(0);
  await lookupd.start();
  const { findings } = await get('/ui/overview');
  expect(findings.filter(({ cause }) => cause === 'nodeDown')).toEqual([]);
});

test('a service that vanishes is a finding, can still be switched, and can be called gone on purpose', async () => {
  const { redis, url } = await setUp(0);
  const service = await reportAs(redis, 'web', [
    { id: 'clicks/count' },
    { id: 'views/count', toggle: { keys: ['own-key', 'queuereader:toggle:web'] } },
  ]);
  await (await openFleet(redis.url)).throttle('views/count', { concurrency: 2 }, { by: 'kim' });
  const page = await open(url);
  await see(page, /2.readers/);
  await service.stop();
  await page.getByRole('heading', { name: '2 things are wrong' }).waitFor();
  await findings(page).getByRole('link', { name: 'views/count' }).click();

  await see(row(page, 'views/count'), 'Throttled to 2 by kim');
  await button(page, 'Lift: views/count').click();
  await page.getByRole('switch', { name: 'views/count' }).click();
  await confirm(page, 'Disable');
  await expect
    .poll(() => redis.client.mget('own-key', 'queuereader:throttle:views/count'))
    .toEqual(['stopped', null]);

  await button(page, 'Retire: views/count').click();
  await page.getByLabel('It scales to zero').check();
  await confirm(page, 'Confirm');
  await see(row(page, 'views/count'), 'Scaled to zero');
  await page.getByLabel('Search Readers').fill('');
  await button(page, 'Retire: clicks/count').click();
  await confirm(page, 'Confirm');
  await page.getByRole('link', { name: 'Overview' }).click();
  await page.getByRole('heading', { name: 'Nothing is wrong' }).waitFor();
});

test('a server that hangs is not called live', async () => {
  const { url } = await setUp(0);
  const page = await open(url);
  await see(page.getByRole('banner'), 'Live');
  await page.route('**/ui/overview', () => {});
  await see(page.getByRole('banner'), 'Waiting');
  await see(page, 'slow to answer');
});
