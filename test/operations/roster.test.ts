import { expect, test } from 'vitest';
import { NodeMemory } from '../../src/operations/roster/node-memory.js';
import { openFleet } from '../control/support.js';
import { reportAs } from '../dashboard/support.js';
import { names } from '../dead-letters/support.js';
import { spawnCluster, storeDeadLetters } from '../support/cluster.js';
import { freePort, runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

const cliOf =
  (redis, lookupds = '') =>
  (...args) =>
    runCli(args, {
      env: {
        REDIS_URL: redis.url,
        QUEUEREADER_KEY_PREFIX: '',
        NSQD_TCP_ADDRESSES: '',
        NSQLOOKUPD_HTTP_ADDRESSES: lookupds,
      },
    });
const saying = (text) => expect.stringContaining(text);

test('a single command misses a stopped node, and not a spare nsqlookupd', async () => {
  const [redis, { lookupd, nodes }] = await Promise.all([spawnRedis(), spawnCluster(2)]);
  for (const node of nodes) {
    await node.create('clicks', 'count');
    await storeDeadLetters(node, names('a', 2));
  }
  const cli = cliOf(redis, `${lookupd.http},127.0.0.1:${await freePort()}`);
  expect(await cli('dead', 'export', 'clicks/count')).toMatchObject({
    code: 0,
    stderr: saying('Exported 4'),
  });
  await nodes[1].stop();
  for (const command of [['dead', 'export'], ['pause']])
    expect(await cli(...command, 'clicks/count')).toMatchObject({
      code: 1,
      stderr: saying(`${nodes[1].http} refused`),
    });
  expect(await cli('dead', 'purge', 'clicks/count', '--match=a0', '--yes')).toMatchObject({ code: 1 });
  const { history } = await openFleet(redis.url);
  expect(await history.list()).toMatchObject([
    { action: 'purge', detail: `1 dead letter matching "a0", incomplete on ${nodes[1].http}` },
    { action: 'pause', detail: `incomplete on ${nodes[1].http}` },
  ]);
  expect(await cli('retire', '--node', nodes[1].http)).toMatchObject({ code: 0 });
  expect(await cli('dead', 'export', 'clicks/count')).toMatchObject({
    code: 0,
    stderr: saying('Exported 1 '),
  });
});

test('status misses a reader until it is retired or may scale to zero', async () => {
  const redis = await spawnRedis();
  const cli = cliOf(redis);
  const service = await reportAs(redis, 'web', [
    { id: 'clicks/count' },
    { id: 'views/count' },
    { id: 'logs/x#ephemeral' },
  ]);
  await cli('status');
  expect(await cli('retire', 'web')).toMatchObject({ code: 1, stderr: saying('still running') });
  await service.stop();
  const missed = async () =>
    JSON.parse((await cli('status', '--json')).stdout).findings.map(({ cause, name }) => `${cause} ${name}`);
  expect(await missed()).toEqual(['noInstance clicks/count', 'noInstance views/count']);
  await cli('retire', 'web', '--scales-to-zero');
  expect(await missed()).toEqual([]);
  await cli('retire', 'web', '--no-scales-to-zero');
  await cli('retire', 'views/count');
  expect(await missed()).toEqual(['noInstance clicks/count']);
});

test("a node is not missed that has a new address, or is another cluster's", async () => {
  const fleet = await openFleet((await spawnRedis()).url);
  const node = (host, hostname) => ({
    address: `${host}:4151`,
    tcpAddress: `${host}:4150`,
    hostname,
    remote_addresses: ['listed'],
  });
  const missed = async (found, lookupd) => {
    const { failures } = await new NodeMemory(fleet).recall(found, [lookupd], () =>
      Promise.reject(new Error('is away')),
    );
    return failures.map(({ address }) => address);
  };
  await missed([node('a', 'nsqd-0'), node('b', 'nsqd-1')], 'ours');
  expect(await missed([node('x', 'other-0')], 'theirs')).toEqual([]);
  expect(await missed([node('a', 'nsqd-0')], 'ours-by-another-name')).toEqual(['b:4151']);
  expect(await missed([node('a', 'nsqd-0'), node('c', 'nsqd-1')], 'ours')).toEqual([]);
});

test("commands keep someone else's longer disable, a throttle's limit and reason, and a ramp", async () => {
  const redis = await spawnRedis();
  const [cli, fleet, { client }] = [cliOf(redis), await openFleet(redis.url), redis];
  await fleet.disable('a/b', { by: 'kim' });
  expect(await cli('disable', 'a/b', '--for=5m')).toMatchObject({
    code: 0,
    stderr: saying('a/b disabled by kim'),
  });
  expect(await client.ttl('queuereader:toggle:a/b')).toBe(-1);
  await cli('disable', 'a/b', '--for=5m', '--replace');
  expect(await client.ttl('queuereader:toggle:a/b')).toBeGreaterThan(0);

  await fleet.enable('a/b', { rampMs: 600_000 });
  await fleet.throttle('a/b', { concurrency: 5 }, { forMs: 600_000, reason: 'lag' });
  await cli('throttle', 'a/b', '--concurrency=2');
  expect((await fleet.read()).throttles).toMatchObject([
    { value: '2', reason: 'lag', until: expect.any(Number) },
  ]);
  await cli('throttle', 'a/b', '--concurrency=2', '--forever');
  expect(await client.ttl('queuereader:throttle:a/b')).toBe(-1);
  await cli('throttle', 'a/b', '--off');
  expect(await fleet.read()).toMatchObject({ throttles: [], ramps: [{ name: 'a/b' }] });
  await cli('throttle', 'a/b', '--end-ramp');
  expect((await fleet.read()).ramps).toEqual([]);
});
