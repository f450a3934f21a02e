import { Cluster, Redis } from 'ioredis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MemoryControl } from '../../src/control/memory-control.js';
import { spawnRedis } from '../support/redis.js';
import { CONTRACT } from './contract.js';
import {
  connectedControl,
  openFleet,
  spawnCluster,
  spawnSentinel,
  startInstance,
  askSubscribers,
} from './support.js';

async function inRedis(option, client, keyPrefix = 'queuereader:') {
  const [one, other] = await Promise.all([1, 2].map(() => connectedControl(option, { keyPrefix })));
  return {
    one,
    other,
    set: (key, value) => (value === undefined ? client.del(key) : client.set(key, value)),
  };
}

/** These servers take seconds to set up, so one test runs the whole contract, and an operator's round. */
async function checkAll(option, client) {
  const cases = Object.entries(CONTRACT).map(async ([name, check], index) => {
    await check(await inRedis(option, client, `${index}:`)).catch((cause) => {
      throw new Error(name, { cause });
    });
  });
  const operate = async () => {
    const { status } = await startInstance(option);
    const fleet = await openFleet(option);
    const disabled = await fleet.disable('clicks/count', { by: 'kim' });
    expect(await fleet.waitUntilStopped(disabled, { timeoutMs: 30_000, askSubscribers })).toMatchObject({
      still: true,
    });
    expect(await fleet.readers()).toMatchObject([{ state: 'disabled', disabledBy: [{ by: 'kim' }] }]);
    await fleet.enable('clicks/count');
    await expect.poll(() => status.state).toBe('running');
  };
  await Promise.all([...cases, operate()]);
}

describe.each(Object.entries(CONTRACT))('%s', (_, check) => {
  test('in memory', async () => {
    const one = new MemoryControl({ keyPrefix: 'queuereader:' });
    await check({ one, other: one, set: (key, value) => one.setToggle(key, value) });
  });

  test('in Redis', async () => {
    const redis = await spawnRedis();
    await check(await inRedis(redis.url, redis.client));
  });
});

test('all of it holds on a Cluster of three, which may freeze and restart', async () => {
  const { nodes, url } = await spawnCluster();
  const client = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }]).on('error', () => {});
  onTestFinished(() => client.disconnect());
  await checkAll(url, client);
  for (const node of nodes) expect(await node.client.dbsize()).toBeGreaterThan(0);
  await expect(openFleet(client).then((fleet) => fleet.readers())).resolves.toHaveLength(1);

  const control = await connectedControl(client, { deadlineMs: 200 });
  nodes[1].process.child.kill('SIGSTOP');
  const keys = Array.from({ length: 30 }, (_, index) => `key${index}`);
  for (const key of keys) expect(await control.claim('a/b', key, 1000)).toBeTypeOf('object');
  expect(control.text()).toMatch(/Redis Cluster is unavailable.*own memory/);
  nodes[1].process.child.kill('SIGCONT');

  const fleet = await openFleet(url);
  await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
  await Promise.all(nodes.map((node) => node.start()));
  await expect.poll(() => fleet.disable('web').then(Boolean, String)).toBe(true);
  await expect.poll(() => fleet.readers().catch(String)).toMatchObject([{ state: 'disabled' }]);
});

test('all of it holds through a Sentinel, and toggles follow a failover', async () => {
  const primary = await spawnRedis(['--repl-diskless-sync-delay', '0']);
  const replica = await spawnRedis(['--replicaof', '127.0.0.1', `${primary.port}`]);
  await expect.poll(() => primary.client.info('replication')).toContain('state=online');
  const sentinel = await spawnSentinel(primary);
  await checkAll(sentinel.url, primary.client);

  const { status } = await startInstance(sentinel.url, { keyPrefix: 'failover:' });
  const admin = new Redis(sentinel.port, '127.0.0.1', { enableReadyCheck: false }).on('error', () => {});
  onTestFinished(() => admin.disconnect());
  await expect.poll(() => admin.call('SENTINEL', 'FAILOVER', 'main').catch(String)).toBe('OK');
  await sentinel.process.waitFor(/\+switch-master/);
  await replica.client.set('failover:toggle:web', 'stopped');
  await expect.poll(() => status.state).toBe('disabled');
});
