import { expect, test } from 'vitest';
import { DEAD, names, REPLAY } from '../dead-letters/support.js';
import { spawnCluster, storeDeadLetters } from '../support/cluster.js';
import { spawnRedis } from '../support/redis.js';
import { button, confirm, dialog, findings, open, see } from './browser.js';
import { startDashboard } from './support.js';

async function setUp(size) {
  const [redis, { lookupd, nodes }] = await Promise.all([spawnRedis(), spawnCluster(size)]);
  await nodes[0].create('clicks', 'count', 'audit');
  const { url } = await startDashboard({ lookupdHttpAddress: [lookupd.http], redis: redis.url });
  return { nodes, url };
}

const depthOf = async (nsqd, topic, channel) => (await nsqd.channelStats(topic, channel))?.depth;

test('Empty counts channels and replays, and refuses to take more than it showed', async () => {
  const {
    nodes: [nsqd],
    url,
  } = await setUp(1);
  await nsqd.create(REPLAY, 'replay');
  await nsqd.publish(REPLAY, ...names('r', 34));
  await storeDeadLetters(nsqd, ['dead']);
  await nsqd.publish('clicks', ...names('m', 5));
  await expect.poll(() => depthOf(nsqd, 'clicks', 'count')).toBe(5);
  const page = await open(`${url}/topics/clicks/count`);

  await button(page, 'Empty').click();
  await see(dialog(page), '39 messages');
  expect(await dialog(page).innerText()).toMatch(
    /replays of clicks\/count\s+34[^]*These stay: dead letters of clicks\/count \(1\)/,
  );
  await nsqd.publish('clicks', 'late');
  await expect.poll(() => depthOf(nsqd, 'clicks', 'count')).toBe(6);
  await confirm(page, 'Empty');
  await see(dialog(page), 'There are 40 messages now, not 39. Nothing was changed.');
  expect(await depthOf(nsqd, REPLAY, 'replay')).toBe(34);
  await confirm(page, 'Empty');
  await see(page, 'Emptied clicks/count, which discarded 40 messages.');
  const depths = () =>
    Promise.all(
      [
        ['clicks', 'count'],
        [REPLAY, 'replay'],
        ['clicks', 'audit'],
        [DEAD, 'dead'],
      ].map((queue) => depthOf(nsqd, ...queue)),
    );
  expect(await depths()).toEqual([0, 0, 6, 1]);

  await page.goto(`${url}/topics/clicks`);
  await button(page, 'Empty').click();
  await see(dialog(page), '6 messages');
  await nsqd.publish('clicks', 'later');
  await page.getByLabel('Also discard what arrives').check();
  await confirm(page, 'Empty');
  await expect.poll(depths).toEqual([0, 0, 0, 1]);
});

test("Tombstone counts the node's channels, and is in the history", async () => {
  const {
    nodes: [nsqd],
    url,
  } = await setUp(1);
  await nsqd.publish('clicks', ...names('m', 250));
  await expect
    .poll(async () => (await depthOf(nsqd, 'clicks', 'audit')) + (await depthOf(nsqd, 'clicks', 'count')))
    .toBe(500);
  const page = await open(`${url}/topics/clicks`);
  await button(page, `Tombstone on ${nsqd.http}`).click();
  await see(dialog(page), '500 messages');
  await confirm(page, 'Tombstone');
  await page.getByRole('link', { name: 'History' }).click();
  await see(page.getByRole('row', { name: /tombstone clicks/ }), `messages on ${nsqd.http}`);
  expect(await nsqd.topicStats('clicks')).toBeUndefined();
});

test('a node that gets a paused channel later is named, and can be paused', async () => {
  const { nodes, url } = await setUp(2);
  await nodes[0].post('/channel/pause?topic=clicks&channel=count');
  await nodes[1].create('clicks', 'count');
  const page = await open(`${url}/topics/clicks/count`);
  await see(findings(page), `It is not paused on ${nodes[1].http}`);
  await button(page, `Pause on ${nodes[1].http}`).click();
  await confirm(page, 'Pause');
  await expect.poll(async () => (await nodes[1].channelStats('clicks', 'count')).paused).toBe(true);
});
