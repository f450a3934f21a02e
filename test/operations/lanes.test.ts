import { expect, test } from 'vitest';
import { encodeMoved } from '../../src/formats/lane.js';
import { act } from '../../src/operations/actions.js';
import { Cluster } from '../../src/operations/cluster.js';
import { discardShown, impactOf } from '../../src/operations/discard.js';
import { returnLanes } from '../../src/operations/lanes/return-lanes.js';
import { openFleet } from '../control/support.js';
import { handlerOf, ID, numbered, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

const QUEUE = { topic: 'jobs', channel: 'work' };
const LANE = 'jobs.work.lane7';
const moved = (body) =>
  encodeMoved(
    { key: 'a', id: '01', ms: 1, ns: 0, attempts: 0, movedAt: 2 },
    Buffer.from(JSON.stringify(body)),
  );

async function nodeWith(...messages) {
  const nsqd = await spawnNsqd();
  await nsqd.create('jobs', 'work');
  await nsqd.create(LANE, 'lane');
  await nsqd.publish(LANE, ...messages);
  const lane = () => nsqd.channelStats(LANE, 'lane');
  await expect.poll(lane).toMatchObject({ depth: messages.length });
  return { nsqd, lane, cluster: new Cluster({ nsqdHttpAddress: [nsqd.http] }) };
}

test("pause, unpause, empty and delete cover a channel's lanes, and no other's", async () => {
  const { nsqd, lane, cluster } = await nodeWith(...numbered(3).map(moved));
  await nsqd.create('jobs.work2.lane7', 'lane');
  await act(cluster, 'pause', QUEUE);
  expect([(await lane()).paused, (await nsqd.channelStats('jobs.work2.lane7', 'lane')).paused]).toEqual([
    true,
    false,
  ]);
  expect((await returnLanes(cluster, ID)).failures[0].message).toMatch(/paused/);
  await act(cluster, 'unpause', QUEUE);
  expect((await lane()).paused).toBe(false);

  const empty = { action: 'empty', ...QUEUE };
  const { discarded } = (await impactOf(cluster, empty)).value;
  expect(discarded).toContainEqual(expect.objectContaining({ label: 'lanes of jobs/work', messages: 3 }));
  expect((await discardShown(cluster, empty, discarded, false)).value).toBe(3);
  expect((await lane()).depth).toBe(0);
  await act(cluster, 'delete', { topic: 'jobs' });
  expect((await cluster.topics()).value).toEqual(['jobs.work2.lane7']);
});

test('return-lanes gives the original bodies to a reader without @Fair, and keeps a damaged one', async () => {
  const bodies = numbered(500);
  const [{ nsqd, lane }, redis] = await Promise.all([
    nodeWith('no header', ...bodies.map(moved)),
    spawnRedis(),
  ]);
  const calls = [];
  await service(
    handlerOf((payload) => void calls.push(payload)),
    { nsq: { nsqd: [nsqd.tcp] } },
  );
  const cli = (...args) =>
    runCli(['return-lanes', ...args, '--nsqd-http-address', nsqd.http, '--redis', redis.url]);
  const fleet = await openFleet(redis.url);
  await fleet.disableKeys(ID, ['a']);
  expect((await cli(ID)).stderr).toMatch(/the key "a" would run.*Nothing was returned/);

  expect(await cli(ID, '--force')).toEqual({
    code: 1,
    stdout: 'Returned 500 messages from the lanes of jobs/work to its replay topic.\n',
    stderr: 'Kept in the lanes, with a damaged or newer header: 1.\n',
  });
  await expect.poll(() => calls.toSorted((a, b) => a.n - b.n)).toEqual(bodies);
  expect(await lane()).toMatchObject({ depth: 1, in_flight_count: 0 });
  expect((await fleet.history.list())[0]).toMatchObject({ action: 'return-lanes', detail: '500 messages' });
});

test('a message that nsqd refuses stays in its lane', async () => {
  const { nsqd, lane, cluster } = await nodeWith(
    encodeMoved({ key: 'a', id: '', ms: 1, ns: 0, attempts: 0, movedAt: 2 }, Buffer.alloc(0)),
  );
  const { value, failures } = await returnLanes(cluster, ID);
  expect([value, failures]).toMatchObject([{ returned: 0, left: 1 }, [{ address: nsqd.http }]]);
  await expect.poll(lane).toMatchObject({ depth: 1 });
});
