import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { dial } from '../daemon/support.js';
import { batchOf, int32, numbered, sized, start } from '../nsqd/support.js';

const MIB = 1024 * 1024;
const big = (size) => 'x'.repeat(size);

describe('--max-buffered-bytes', () => {
  const options = { maxBufferedBytes: MIB };

  test('a stalled publish makes way for one that is arriving', async () => {
    const nsqd = await start(options);
    const stalled = await nsqd.connect();
    expect(await stalled.ask('PUB t\n', sized('first'), 'PUB t\n', int32(MIB), big(MIB - 1))).toBe('OK');
    const lively = await nsqd.connect();
    await expect
      .poll(async () => (await lively.ask('PUB t\n', sized(big(MIB)))) === 'OK' && stalled.frames.length)
      .toBe(1);
    expect(await stalled.next()).toMatch(/^E_PUB_FAILED .* --max-buffered-bytes \(1048576\)/);
    expect(await stalled.next()).toBe('closed');
  });

  test('a stalled HTTP body is answered 503', async () => {
    const nsqd = await start(options);
    const stall = () => {
      const socket = dial(nsqd.httpAddress).on('error', () => {});
      socket.write(
        `POST /pub?topic=t HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${MIB}\r\n\r\n${big(MIB - 1)}`,
      );
      return socket;
    };
    const sockets = [stall(), stall()];
    const [reply] = await Promise.race(sockets.map((socket) => once(socket, 'data')));
    expect(String(reply)).toMatch(/^HTTP\/1.1 503 [^]*Connection: close[^]*"BUFFERS_FULL"/);
    for (const socket of sockets) socket.destroy();
  });

  test('one body always fits, and what is done is no longer counted', async () => {
    const nsqd = await start({ maxBufferedBytes: 1 });
    const bodies = [big(MIB), big(MIB)];
    for (const wire of [await nsqd.connect(), await nsqd.connect()]) {
      expect(await wire.ask('MPUB t\n', sized(batchOf(bodies)))).toBe('OK');
      await nsqd.publish('t', bodies);
      expect(wire.frames).toEqual([]);
    }
    expect((await nsqd.topic('t')).depth).toBe(8);
  });

  test('consumers that read all get their messages, and those that do not are dropped', async () => {
    const nsqd = await start({ maxBufferedBytes: 1, maxMsgSize: 8 * MIB });
    const subscribe = (names) => Promise.all(names.map((name) => nsqd.subscribe('t', name)));
    for (const wire of await subscribe(['deaf1', 'deaf2', 'deaf3'])) wire.socket.pause();
    const readers = await subscribe(['a', 'b', 'c']);
    for (let count = 0; count < 2; count++) await nsqd.post('/pub?topic=t', big(8 * MIB));
    const received = await Promise.all(readers.map((wire) => wire.drain(2)));
    expect(received.flat().map(({ body }) => body.length)).toEqual(Array(6).fill(8 * MIB));
    const deaf = async () =>
      (await nsqd.topic('t')).channels.filter((one) => one.client_count > 0).length - 3;
    await expect.poll(deaf, { timeout: 10_000 }).toBeLessThan(2);
  });
});

test.each(['IDENTIFY', 'AUTH'])('the body of %s is at most 64 KiB', async (verb) => {
  const wire = await (await start()).connect();
  expect(await wire.ask(`${verb}\n`, int32(65_537))).toBe(`E_BAD_BODY ${verb} body too big 65537 > 65536`);
});

describe('--max-names', () => {
  const reason = 'the limit of 3 topics and channels is reached. Delete some, or raise --max-names';

  test('refuses every way to make one more, and serves those that exist', async () => {
    const nsqd = await start({ maxNames: 3 });
    await nsqd.create('t', 'a', 'b');
    for (const path of ['/topic/create?topic=u', '/channel/create?topic=t&channel=c', '/pub?topic=u']) {
      expect(await nsqd.ask(`POST ${path}`, 'm')).toMatchObject({
        status: 507,
        body: { message: 'TOO_MANY_NAMES' },
      });
    }
    expect(await (await nsqd.connect()).ask('PUB u\n', sized('m'))).toBe(`E_PUB_FAILED PUB failed ${reason}`);
    await expect(nsqd.subscribe('t', 'c')).rejects.toThrow(`E_SUB_FAILED SUB failed ${reason}`);
    await expect(nsqd.subscribe('u', 'c')).rejects.toThrow(`E_SUB_FAILED SUB failed ${reason}`);
    await nsqd.publish('t', ['m']);
    expect(await (await nsqd.subscribe('t', 'a')).next()).toMatchObject({ body: 'm' });
  });

  test('a restart loads them all and counts them, and deleting makes room', async () => {
    const first = await start();
    await first.create('t', 'a', 'b', 'c');
    const nsqd = await first.restart(undefined, { maxNames: 3 });
    expect((await nsqd.topic('t')).channels).toHaveLength(3);
    await nsqd.post('/channel/delete?topic=t&channel=a');
    await expect(nsqd.create('u')).rejects.toThrow('507');
    await nsqd.post('/topic/delete?topic=t');
    await nsqd.create('u', 'a', 'b');
  });
});

test('--max-in-flight holds back a channel whose consumers come and go, and starves no other', async () => {
  const nsqd = await start({ maxInFlight: 150 });
  await nsqd.create('t', 'crashing', 'sound');
  await nsqd.publish('t', numbered(500));
  const take = async (channel) => {
    const wire = await nsqd.subscribe('t', channel);
    const { length } = await wire.settle();
    wire.socket.destroy();
    return length;
  };
  expect([await take('crashing'), await take('crashing'), await take('crashing')]).toEqual([100, 50, 0]);
  expect(await (await nsqd.subscribe('t', 'sound')).drain(500)).toHaveLength(500);

  await nsqd.post('/channel/delete?topic=t&channel=crashing');
  await nsqd.create('t', 'new');
  await nsqd.publish('t', numbered(40));
  expect(await take('new')).toBe(40);
});

test('--max-ephemeral-bytes drops the newest, until a topic is deleted or drained', async () => {
  const nsqd = await start({ maxEphemeralBytes: 200_000 });
  const fill = async (topic) => {
    for (let count = 0; count < 4; count++) await nsqd.publish(topic, [big(100_000)]);
  };
  await fill('a#ephemeral');
  expect((await nsqd.topic('a#ephemeral')).depth).toBe(2);
  expect(await nsqd.metric('dropped_messages_total')).toBe(2);

  await nsqd.post('/topic/delete?topic=a#ephemeral');
  await fill('b#ephemeral');
  await (await nsqd.subscribe('b#ephemeral', 'c')).drain(2);
  const depth = async () => (
    await nsqd.publish('c#ephemeral', ['m']),
    (await nsqd.topic('c#ephemeral')).depth
  );
  await expect.poll(depth).toBe(1);
});
