import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { Registry } from '../../src/server/nsqlookupd/registry.js';
import { startHealthServer } from '../../src/telemetry/health-server.js';
import { produce } from '../client/clients.js';
import { ANY_PORT, ask, dial, sized, wire } from '../daemon/support.js';
import { CLI, launch, tempFolder } from '../support/processes.js';

const onLinux = test.runIf(process.platform === 'linux');

async function startWithDescriptors(count, name, ...flags) {
  const args = [CLI, name, `--tcp-address=${ANY_PORT}`, `--http-address=${ANY_PORT}`, ...flags];
  const running = launch('sh', ['-c', `ulimit -n ${count}; exec "$@"`, 'sh', process.execPath, ...args]);
  const [, tcp] = await running.waitFor(/TCP: listening on (\S+)\n/);
  const [, http] = await running.waitFor(/HTTP: listening on (\S+)\n/);
  return { ...running, tcp, http };
}

async function crowd(address, count) {
  const sockets = [];
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
  while (sockets.length < count) {
    sockets.push(dial(address).on('error', () => {}));
    await once(sockets.at(-1), 'connect');
  }
  return sockets;
}

onLinux('nsqd turns connections away while it still has descriptors for its files', async () => {
  const nsqd = await startWithDescriptors(200, 'nsqd', `--data-path=${tempFolder()}`);
  const publisher = wire(dial(nsqd.tcp), 4);
  expect(await publisher.ask('  V2PUB t\n', sized('m'))).toBe('OK');
  const others = await crowd(nsqd.tcp, 60);
  expect(await wire(dial(nsqd.tcp), 4).ask('  V2NOP\n')).toMatch(
    /^E_TOO_MANY_CONNECTIONS .* raise ulimit -n$/,
  );
  await expect(produce({ nsqd: nsqd.tcp, publishTimeout: 500 }).publish('t', 'm')).rejects.toMatchObject({
    code: 'PUBLISH_NOT_SENT',
    retryable: true,
  });
  for (let topic = 0; topic < 200; topic++)
    expect(await publisher.ask(`PUB t${topic}\n`, sized('m'))).toBe('OK');
  expect((await ask(nsqd.http, 'GET /ping')).body).toBe('OK');

  for (const socket of others) socket.destroy();
  await expect.poll(() => wire(dial(nsqd.tcp), 4).ask('  V2PUB t\n', sized('m'))).toBe('OK');
});

onLinux('nsqlookupd turns connections away in the words of each port', async () => {
  const lookupd = await startWithDescriptors(200, 'nsqlookupd');
  await crowd(lookupd.tcp, 60);
  expect(await wire(dial(lookupd.tcp)).ask('  V1PING\n')).toMatch(/^E_TOO_MANY_CONNECTIONS /);
  await crowd(lookupd.http, 8);
  expect(await ask(lookupd.http, 'GET /ping')).toMatchObject({
    status: 503,
    body: { message: 'TOO_MANY_CONNECTIONS' },
  });
});

onLinux('a daemon drops the log lines that nobody reads, and says how many', async () => {
  const lookupd = await startWithDescriptors(200, 'nsqlookupd', '--log-level=debug');
  lookupd.child.stderr.pause();
  const node = wire(dial(lookupd.tcp));
  const identity = { broadcast_address: 'node', tcp_port: 1, http_port: 2, version: '1' };
  await node.ask('  V1IDENTIFY\n', sized(JSON.stringify(identity)));
  node.socket.write(`REGISTER ${'t'.repeat(64)} ${'c'.repeat(64)}\n`.repeat(15_000));
  for (let count = 0; count < 15_000; count++) await node.next();
  lookupd.child.stderr.resume();
  expect(Number((await lookupd.waitFor(/(\d+) log lines were dropped/))[1])).toBeGreaterThan(0);
});

test('registrations are counted off however they end', () => {
  const registry = new Registry();
  const [a, b] = [{ topics: new Map() }, { topics: new Map() }];
  for (const node of [a, b, b]) for (const topic of ['t', 'u', 'v']) registry.add(topic, 'c', node);
  expect(registry.registrations).toBe(12);
  registry.deleteTopic('t');
  registry.deleteChannel('u', 'c');
  registry.leave(a);
  expect(registry.registrations).toBe(3);
});

test('idle connections do not keep a probe from the health port', async () => {
  const server = await startHealthServer({ address: ANY_PORT, service: 'web', readers: () => [] });
  onTestFinished(() => server.close());
  await crowd(server.address, 300);
  expect((await ask(server.address, 'GET /ping')).body).toBe('OK');
});
