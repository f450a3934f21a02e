import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { capacity } from '../../src/server/daemon/capacity.js';
import { Registry } from '../../src/server/nsqlookupd/registry.js';
import { dial, sized, startLookupd, wire } from '../daemon/support.js';

const NODE = { broadcast_address: 'n1', hostname: 'h', tcp_port: 4150, http_port: 4151, version: '1.3.0' };
const identify = (fields) =>
  Buffer.concat([Buffer.from('IDENTIFY\n'), sized(JSON.stringify({ ...NODE, ...fields }))]);

async function join(lookupd, commands = [], fields = {}) {
  const node = wire(dial(lookupd.tcpAddress));
  const identity = JSON.parse(await node.ask('  V1', identify(fields)));
  for (const command of commands) expect(await node.ask(`${command}\n`)).toBe('OK');
  return { ...node, identity };
}

const listed = async (lookupd, topic = 't') =>
  (await lookupd.get(`/lookup?topic=${topic}`)).producers.map((node) => node.broadcast_address);

afterEach(() => vi.useRealTimers());

describe('the TCP protocol', () => {
  test('a node is listed with what it announced, and learns where the HTTP API is', async () => {
    const lookupd = await startLookupd();
    const { identity, socket } = await join(lookupd, ['REGISTER t c', ' REGISTER t c \r'], {
      remote_address: 'forged',
    });
    expect(`${identity.broadcast_address}:${identity.http_port}`).toBe(lookupd.httpAddress);
    const node = {
      ...NODE,
      remote_address: `127.0.0.1:${socket.localPort}`,
      topology_zone: '',
      topology_region: '',
    };
    expect(await lookupd.get('/lookup?topic=t')).toEqual({ channels: ['c'], producers: [node] });
    expect(await lookupd.get('/nodes')).toEqual({
      producers: [{ ...node, topics: ['t'], tombstones: [false] }],
    });
    expect(Object.keys(await lookupd.get('/debug'))).toEqual(['client::', 'topic:t:', 'channel:t:c']);
  });

  test.each([
    [['HELLO\n'], 'E_INVALID invalid command HELLO'],
    [['REGISTER t\n'], 'E_INVALID client must IDENTIFY'],
    [['x'.repeat(1025)], 'E_INVALID command longer than 1024 bytes'],
    [['IDENTIFY\n', [255, 255, 255, 255]], 'E_BAD_BODY IDENTIFY body larger than 2048 bytes'],
    [['IDENTIFY\n', sized('{')], 'E_BAD_BODY IDENTIFY failed to decode JSON body'],
    [['IDENTIFY\n', sized('[]')], 'E_BAD_BODY IDENTIFY failed to decode JSON body'],
    [[identify({ tcp_port: '4150' })], 'E_BAD_BODY IDENTIFY failed to decode JSON body'],
    [[identify({ version: null })], 'E_BAD_BODY IDENTIFY missing fields'],
  ])('a stranger is refused and cut off: %#', async (parts, error) => {
    const node = wire(dial((await startLookupd()).tcpAddress));
    expect([await node.ask('  V1', ...parts), await node.next()]).toEqual([error, 'closed']);
  });

  test.each([
    ['IDENTIFY', 'E_INVALID cannot IDENTIFY again'],
    ['UNREGISTER', 'E_INVALID UNREGISTER insufficient number of params'],
    ['REGISTER a!', "E_BAD_TOPIC REGISTER topic name 'a!' is not valid"],
    ['REGISTER t c!', "E_BAD_CHANNEL REGISTER channel name 'c!' is not valid"],
  ])('%s unlists the node, and nothing behind it runs', async (command, error) => {
    const lookupd = await startLookupd();
    const node = await join(lookupd, ['REGISTER t']);
    expect([await node.ask(`${command}\nREGISTER later\n`), await node.next()]).toEqual([error, 'closed']);
    expect([await listed(lookupd), await lookupd.get('/topics')]).toEqual([[], { topics: ['t'] }]);
  });

  test.each([
    ['  V2', 'E_BAD_PROTOCOL'],
    ['  V1IDENTIFY\n\0\0', 'E_BAD_BODY IDENTIFY failed to read body size'],
    ['  V1IDENTIFY\n\0\0\0\x09{', 'E_BAD_BODY IDENTIFY failed to read body'],
  ])('input that ends after %j is answered', async (input, error) => {
    expect(await wire(dial((await startLookupd()).tcpAddress).end(input)).next()).toBe(error);
  });

  test('input is understood however it is split', async () => {
    const lookupd = await startLookupd();
    const node = wire(dial(lookupd.tcpAddress));
    for (const byte of Buffer.concat([Buffer.from('  V1'), identify(), Buffer.from('REGISTER t\n')])) {
      await new Promise((resolve) => node.socket.write(Buffer.of(byte), () => setImmediate(resolve)));
    }
    expect([await node.next(), await node.next()]).toEqual([expect.stringContaining('"tcp_port"'), 'OK']);
  });

  test('no input harms another node', async () => {
    const lookupd = await startLookupd();
    await join(lookupd, ['REGISTER t']);
    const word = fc.constantFrom(
      'IDENTIFY\n',
      identify(),
      'REGISTER ',
      'UNREGISTER ',
      'PING',
      't',
      ' ',
      '\n',
      '__proto__',
    );
    const part = fc.oneof({ arbitrary: word, weight: 6 }, fc.uint8Array(), fc.json().map(sized));
    const survives = fc.asyncProperty(fc.array(part), async (parts) => {
      const socket = dial(lookupd.tcpAddress).end(
        Buffer.concat(['  V1', ...parts].map((bytes) => Buffer.from(bytes))),
      );
      for (const node = wire(socket); (await node.next()) !== 'closed';);
    });
    await fc.assert(survives, { seed: 5, numRuns: 200 });
    expect(await listed(lookupd)).toEqual(['n1']);
  });
});

describe('the registry', () => {
  test('durable names outlive their nodes, and ephemeral ones go with the last', async () => {
    const lookupd = await startLookupd();
    const commands = ['REGISTER t c', 'REGISTER t e#ephemeral', 'REGISTER e#ephemeral'];
    const [first, second] = [await join(lookupd, commands), await join(lookupd, commands)];
    for (const names of ['t e#ephemeral', 'e#ephemeral', 'unknown']) await first.ask(`UNREGISTER ${names}\n`);
    expect((await lookupd.get('/channels?topic=t')).channels).toEqual(['c', 'e#ephemeral']);
    expect([await listed(lookupd), await listed(lookupd, 'e%23ephemeral')]).toEqual([['n1', 'n1'], ['n1']]);
    await first.ask('UNREGISTER t\n');
    second.socket.resetAndDestroy();
    await expect.poll(() => lookupd.get('/lookup?topic=t')).toEqual({ channels: ['c'], producers: [] });
    expect(await lookupd.get('/topics')).toEqual({ topics: ['t'] });
  });

  test('a silent node is hidden until it pings', async () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const lookupd = await startLookupd();
    const node = await join(lookupd, ['REGISTER t']);
    vi.advanceTimersByTime(300_000);
    expect(await listed(lookupd)).toEqual(['n1']);
    vi.advanceTimersByTime(1);
    await node.ask('REGISTER t\n');
    expect([await listed(lookupd), await lookupd.get('/nodes')]).toEqual([[], { producers: [] }]);
    await node.ask('PING\n');
    expect(await listed(lookupd)).toEqual(['n1']);
  });

  test('a tombstone hides one node of one topic, until it expires or the topic is unregistered', async () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const lookupd = await startLookupd();
    const node = await join(lookupd, ['REGISTER t', 'REGISTER u']);
    await join(lookupd, ['REGISTER t'], { broadcast_address: 'n2' });
    await lookupd.post('/topic/tombstone?topic=t&node=n1:4151');
    await node.ask('REGISTER t c\n');
    vi.advanceTimersByTime(44_999);
    expect([await listed(lookupd), await listed(lookupd, 'u')]).toEqual([['n2'], ['n1']]);
    expect((await lookupd.get('/nodes')).producers[0].tombstones).toEqual([true, false]);
    vi.advanceTimersByTime(1);
    expect(await listed(lookupd)).toEqual(['n1', 'n2']);
    await lookupd.post('/topic/tombstone?topic=t&node=n1:4151');
    for (const verb of ['UNREGISTER', 'REGISTER']) await node.ask(`${verb} t\n`);
    expect(await listed(lookupd)).toEqual(['n2', 'n1']);
  });

  test('HTTP creates and deletes names, and * is no wildcard', async () => {
    const lookupd = await startLookupd();
    await join(lookupd, ['REGISTER t a']);
    for (const path of ['/channel/create?topic=__proto__&channel=b', '/topic/delete?topic=*'])
      await lookupd.post(path);
    expect(await lookupd.get('/topics')).toEqual({ topics: ['t', '__proto__'] });
    const remove = async () => (await lookupd.post('/channel/delete?topic=__proto__&channel=b')).status;
    expect([await remove(), await remove()]).toEqual([200, 404]);
    await lookupd.post('/topic/delete?topic=t');
    expect(await lookupd.get('/lookup?topic=t')).toEqual({ message: 'TOPIC_NOT_FOUND' });
    expect(await lookupd.get('/channels?topic=t')).toEqual({ channels: [] });
    expect((await lookupd.get('/nodes')).producers).toMatchObject([{ topics: [], tombstones: [] }]);
  });

  test('a full registry refuses only new names, until some are deleted', () => {
    const registry = new Registry();
    const full = expect.stringContaining('topics and channels is reached');
    for (let index = 1; index < capacity.lookupdNames; index++) registry.add('t', `c${index}`);
    expect([registry.add('u'), registry.add('t', 'new'), registry.add('t', 'c1')]).toEqual([
      full,
      full,
      undefined,
    ]);
    registry.deleteChannel('t', 'c1');
    expect([registry.add('u', 'c'), registry.add('u')]).toEqual([full, undefined]);
  });
});
