import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Fleet } from '../../src/operations/fleet/fleet.js';
import { Keys } from '../../src/control/keys.js';
import { RedisControl } from '../../src/control/redis-control.js';
import { freePort, launch, tempFolder } from '../support/processes.js';
import { readerStatus, recordingLog } from '../support/reader-status.js';
import { REDIS_SERVER, spawnRedis } from '../support/redis.js';

/** By default with a deadline that a loaded machine won't miss, or memory would answer for Redis. */
export function openControl(redis, options = {}) {
  const { log, ...logged } = recordingLog();
  const control = new RedisControl({
    service: 'web',
    keyPrefix: 'queuereader:',
    redis,
    log,
    deadlineMs: 20_000,
    ...options,
  });
  onTestFinished(() => control.close());
  return Object.assign(control, logged);
}

export async function connectedControl(redis, options = {}) {
  const control = openControl(redis, options);
  const watch = control.watchToggles(['unset'], () => {});
  await expect.poll(() => watch.state.readAt).toBeDefined();
  watch.stop();
  return control;
}

export async function openFleet(redis, keyPrefix?) {
  const fleet = await Fleet.connect({ redis, keyPrefix });
  onTestFinished(() => fleet.close());
  await expect.poll(() => fleet.instances().then(Boolean, String)).toBe(true);
  return fleet;
}

/** An instance with a reader that follows its toggle. The test changes `status` for the rest. */
export async function startInstance(
  redis,
  { id = 'clicks/count', service = 'web', redisKey, ...options } = {},
) {
  const control = openControl(redis, { service, ...options });
  const names = new Keys(options.keyPrefix ?? 'queuereader:');
  const keys = [redisKey ?? names.toggle(id), names.toggle(service)];
  const status = readerStatus(id, {
    toggle: { keys, disabledBy: [], whenDisabled: 'pause' },
    connections: [],
  });
  control.announce(() => [status]);
  const watch = control.watchToggles(
    keys,
    ({ disabledBy }) => {
      status.toggle.disabledBy = disabledBy;
      status.state = disabledBy.length > 0 ? 'disabled' : 'running';
    },
    id,
  );
  await expect.poll(() => watch.state.readAt).toBeDefined();
  return { control, status, watch };
}

/** An NSQ of one node, to which nobody is connected. */
export const askSubscribers = async () => ({
  subscribers: [],
  answered: 1,
  named: true,
  failures: [],
  unseen: [],
});

/** The flags for a TLS port beside the plain one, with a certificate for `localhost` and no address. */
export async function tlsFlags(authority) {
  const [port, { cert, key }] = [await freePort(), authority.issue('redis', 'DNS:localhost')];
  const files = ['--tls-cert-file', cert, '--tls-key-file', key, '--tls-ca-cert-file', authority.ca];
  return { port, flags: ['--tls-port', `${port}`, ...files] };
}

export function addSlots(client, first, last) {
  return client.call(
    'CLUSTER',
    'ADDSLOTS',
    ...Array.from({ length: last - first + 1 }, (_, at) => first + at),
  );
}

/** Three primaries. */
export async function spawnCluster(flags = []) {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const node = await spawnRedis([
      '--cluster-enabled',
      'yes',
      '--cluster-announce-ip',
      '127.0.0.1',
      ...flags,
    ]);
    await addSlots(node.client, first, last);
    for (const other of nodes) await other.client.call('CLUSTER', 'MEET', '127.0.0.1', node.port);
    nodes.push(node);
  }
  for (const { client } of nodes)
    await expect.poll(() => client.cluster('INFO')).toContain('cluster_state:ok');
  return { nodes, url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(',')}` };
}

export async function spawnSentinel(primary) {
  const [port, folder] = [await freePort(), tempFolder()];
  const file = join(folder, 'sentinel.conf');
  const lines = [
    `port ${port}`,
    'bind 127.0.0.1',
    `dir ${folder}`,
    `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
  ];
  writeFileSync(file, `${lines.join('\n')}\n`);
  const sentinel = launch(REDIS_SERVER, [file, '--sentinel']);
  await sentinel.waitFor(/\+monitor/);
  return { port, process: sentinel, url: `redis+sentinel://127.0.0.1:${port}/main` };
}
