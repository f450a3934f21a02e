import { expect, test } from 'vitest';
import { startInstance } from '../control/support.js';
import { startDashboard } from '../dashboard/support.js';
import { spawnCluster } from '../support/cluster.js';
import { runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

async function setUp(size) {
  const [redis, { lookupd, nodes }] = await Promise.all([spawnRedis(), spawnCluster(size)]);
  for (const node of nodes) await node.create('clicks', 'count');
  const env = {
    REDIS_URL: redis.url,
    QUEUEREADER_KEY_PREFIX: '',
    NSQD_TCP_ADDRESSES: '',
    NSQLOOKUPD_HTTP_ADDRESSES: lookupd.http,
  };
  return { redis, lookupd, nodes, cli: (...args) => runCli(args, { env }) };
}

const reportIn = async ({ client }) => client.get((await client.keys('queuereader:v1:instance:*'))[0]);

test('status and the dashboard both tell of a bad deploy, and of a node that died before they looked', async () => {
  const { redis, lookupd, nodes, cli } = await setUp(2);
  const { status } = await startInstance(redis.url);
  const reported = () => reportIn(redis);
  const { connections } = status;
  status.connections = [...connections, nodes[1].tcp];
  await expect.poll(reported).toContain(nodes[1].tcp);
  await nodes[1].stop('SIGKILL');
  Object.assign(status, {
    connections,
    reasons: { deadLettered: 'n: expected \u202estring' },
  });
  status.counts.deadLettered = 40;
  await expect.poll(reported).toContain('expected');

  const { get } = await startDashboard({ lookupdHttpAddress: [lookupd.http], redis: redis.url });
  const [table, json, overview] = await Promise.all([
    cli('status'),
    cli('status', '--json'),
    get('/ui/overview'),
  ]);
  const gist = ({ findings }) => findings.map(({ severity, cause, name }) => `${severity} ${cause} ${name}`);
  expect(gist(overview)).toEqual([
    `critical nodeDown ${nodes[1].tcp}`,
    'critical deadLettering clicks/count',
  ]);
  expect(gist(JSON.parse(json.stdout))).toEqual(gist(overview));
  expect(table.stdout).toMatch(/^clicks\/count .* running .* 100% dead-lettered +Dead-lettering$/m);
  expect(table.stdout).toContain('Commonest reason: n: expected \\u202estring\n  Runbook: A bad deploy');
});

test('without Redis, status shows what nsqd knows, and pause stops a channel and its later replays', async () => {
  const {
    redis,
    nodes: [nsqd],
    cli,
  } = await setUp(1);
  await nsqd.create('clicks.count.dead', 'dead');
  await nsqd.publish('clicks', 1, 2, 3);
  await redis.stop();
  const paused = async () => [
    (await nsqd.channelStats('clicks', 'count')).paused,
    (await nsqd.channelStats('clicks.count.replay', 'replay')).paused,
  ];
  expect(await cli('pause', 'clicks/count')).toEqual({
    code: 0,
    stdout: 'Paused clicks/count, its lanes and its replays on 1 node.\n',
    stderr: expect.stringContaining('not in the history'),
  });
  expect(await paused()).toEqual([true, true]);
  await nsqd.publish('clicks.count.replay', 4);
  const { code, stdout } = await cli('status', 'web');
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/^clicks\/count +0 +0 +0 +4 +steady +Paused$[^]*^CRITICAL Redis: Redis down/m),
  ]);

  await redis.start();
  await cli('unpause', 'clicks/count', '--by', 'kim', '--reason', 'all\x1b[2J clear');
  expect(await paused()).toEqual([false, false]);
  const [own, other, misspelt] = await Promise.all([
    cli('history', 'clicks/count'),
    cli('history', 'a/b'),
    cli('pause', 'clicks/cont'),
  ]);
  expect(own.stdout).toMatch(/Z +unpause +clicks\/count +kim +- +all\\x1b\[2J clear$/m);
  expect(other.stdout).toBe('Nothing is recorded for "a/b".\n');
  expect(misspelt).toMatchObject({ code: 1, stderr: expect.stringContaining('No nsqd has the channel') });
});

test("status says why it has no depth for a reader whose nodes nsqlookupd doesn't list", async () => {
  const { redis, cli } = await setUp(0);
  const { status } = await startInstance(redis.url);
  status.connections = ['127.0.0.1:1'];
  await expect.poll(() => reportIn(redis)).toContain('127.0.0.1:1"');
  expect(await cli('status')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Depths are unknown for clicks/count'),
  });
});
