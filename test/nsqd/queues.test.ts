import { existsSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startLookupd } from '../daemon/support.js';
import { bodiesOf, fileOf, logBytes, numbered, sized, start } from './support.js';

const IDLE = { depth: 0, inFlight: 0, deferred: 0 };

test('ten channels each get every message, from one copy on disk', async () => {
  const nsqd = await start();
  const channels = numbered(10);
  await nsqd.create('one', 'c');
  await nsqd.create('ten', ...channels);
  for (const topic of ['one', 'ten']) await nsqd.publish(topic, numbered(50));
  expect(logBytes(nsqd, 'ten')).toBe(logBytes(nsqd, 'one'));
  for (const channel of channels) {
    expect(bodiesOf(await (await nsqd.subscribe('ten', channel)).drain(50))).toEqual(numbered(50));
  }
});

test('consumers of a channel take turns, also when messages come one at a time', async () => {
  const nsqd = await start();
  const consumers = [await nsqd.subscribe('t', 'c'), await nsqd.subscribe('t', 'c')];
  for (const body of numbered(4)) await nsqd.publish('t', [body]);
  expect(bodiesOf(await consumers[0].many(2))).toEqual(['m0', 'm2']);
  expect(bodiesOf(await consumers[1].many(2))).toEqual(['m1', 'm3']);
});

test('a requeued message goes behind the queue, but not behind all of a long one', async () => {
  const nsqd = await start();
  await nsqd.publish('t', numbered(1500));
  const wire = await nsqd.subscribe('t', 'c', 1);
  wire.send(`REQ ${(await wire.next()).id} 0\nRDY 2500\n`);
  const messages = await wire.drain(1500);
  expect(messages.findIndex(({ attempts }) => attempts === 2)).toBe(1000);
});

test('a crowd of requeued messages leaves the rest of the queue half of the turns', async () => {
  const nsqd = await start();
  await nsqd.publish('t', numbered(10_000));
  const wire = await nsqd.subscribe('t', 'c');
  let deliveries = 0;
  for (const met = new Set(); met.size < 10_000; deliveries++) {
    const { id } = await wire.next();
    met.add(id);
    wire.send(`REQ ${id} 0\n`);
  }
  expect(deliveries).toBeLessThan(25_000);
});

test("a lost consumer's messages wait for their timeout, and TOUCH cannot pass the maximum", async () => {
  const nsqd = await start({ msgTimeout: 300, maxMsgTimeout: 600 });
  await nsqd.publish('t', ['a']);
  const began = performance.now();
  const lost = await nsqd.subscribe('t', 'c');
  const { id } = await lost.next();
  lost.socket.destroy();
  const wire = await nsqd.subscribe('t', 'c');
  expect(await wire.next()).toMatchObject({ id, attempts: 2 });
  expect(performance.now() - began).toBeGreaterThanOrEqual(300);
  const touching = setInterval(() => wire.send(`TOUCH ${id}\n`), 20);
  onTestFinished(() => clearInterval(touching));
  await expect.poll(() => wire.frames.find(({ attempts }) => attempts === 3)).toMatchObject({ id });
  expect((await nsqd.channel('t', 'c')).timeout_count).toBeGreaterThanOrEqual(2);
});

test('deferred messages come in the order that they are due, and never early', async () => {
  const nsqd = await start();
  const wire = await nsqd.subscribe('t', 'c');
  const producer = await nsqd.connect();
  const began = performance.now();
  producer.send(...[300, 100, 200].flatMap((delay) => [`DPUB t ${delay}\n`, sized(`${delay}`)]));
  for (const delay of [100, 200, 300]) {
    expect((await wire.next()).body).toBe(`${delay}`);
    expect(performance.now() - began).toBeGreaterThanOrEqual(delay);
  }
});

test('deferred messages are counted apart, also behind a backlog that a topic has kept', async () => {
  const nsqd = await start({ memQueueSize: 0 });
  await nsqd.publish('t', Array(5).fill('x'.repeat(1_000_000)));
  await nsqd.publish('t', numbered(3000), '&defer=600000');
  await nsqd.publish('t', ['soon'], '&defer=1');
  expect((await nsqd.topic('t')).depth).toBe(3006);
  await nsqd.create('t', 'c');
  await expect.poll(() => nsqd.counts('t', 'c')).toEqual({ depth: 6, inFlight: 0, deferred: 3000 });
});

test('emptying a paused topic leaves what its channels were already given', async () => {
  let nsqd = await start({ maxBytesPerFile: 200 });
  await nsqd.create('t', 'c');
  await nsqd.publish('t', ['a', 'b']);
  await nsqd.post('/topic/pause?topic=t');
  const wire = await nsqd.subscribe('t', 'c', 0);
  for (const body of numbered(6)) await nsqd.publish('t', [body]);
  await wire.ask('RDY 1\n');
  await nsqd.post('/topic/empty?topic=t');
  await nsqd.publish('t', ['cc']);
  await nsqd.post('/topic/unpause?topic=t');
  expect(bodiesOf(await wire.send('RDY 9\n').many(2))).toEqual(['b', 'cc']);
  nsqd = await nsqd.restart();
  expect(await nsqd.counts('t', 'c')).toEqual({ ...IDLE, depth: 3 });
  expect(await nsqd.metric('damaged_records_total')).toBe(0);
});

test('what was emptied or deleted stays so after a restart', async () => {
  let nsqd = await start();
  await nsqd.create('t', 'emptied', 'deleted');
  await nsqd.create('last', 'c');
  for (const topic of ['t', 'last', 'gone']) await nsqd.publish(topic, ['a', 'b']);
  await nsqd.publish('t', ['later'], '&defer=60000');
  await (await nsqd.subscribe('t', 'emptied', 1)).next();
  const evicted = await nsqd.subscribe('t', 'deleted', 0);
  await nsqd.post('/channel/empty?topic=t&channel=emptied');
  await nsqd.post('/channel/delete?topic=t&channel=deleted');
  await nsqd.post('/channel/delete?topic=last&channel=c');
  await nsqd.post('/topic/delete?topic=gone');
  await nsqd.publish('last', ['kept']);
  expect(await evicted.next()).toBe('closed');
  nsqd = await nsqd.restart();
  expect((await nsqd.stats()).topics).toMatchObject([
    { topic_name: 'last', depth: 1, channels: [] },
    { topic_name: 't', channels: [{ channel_name: 'emptied', depth: 0, deferred_count: 0 }] },
  ]);
  expect(existsSync(fileOf(nsqd, 'gone'))).toBe(false);
});

test('a sampling consumer gets about its share, and the rest is gone', async () => {
  const nsqd = await start();
  await nsqd.publish('t', numbered(2000));
  const { length } = await (await nsqd.subscribe('t', 'c', 2500, { sample_rate: 25 })).settle();
  expect(Math.abs(length - 500)).toBeLessThan(150);
  expect(await nsqd.counts('t', 'c')).toEqual({ ...IDLE, inFlight: length });
});

test('a full ephemeral queue keeps the oldest messages and counts the rest', async () => {
  const nsqd = await start({ memQueueSize: 3 });
  const wire = await nsqd.subscribe('t', 'c#ephemeral', 0);
  for (const topic of ['t', 'e#ephemeral']) await nsqd.publish(topic, numbered(5));
  await nsqd.publish('t', ['due'], '&defer=1');
  await expect.poll(() => nsqd.metric('dropped_messages_total')).toBe(5);
  expect(bodiesOf(await wire.send('RDY 9\n').drain(3))).toEqual(numbered(3));
  expect(bodiesOf(await (await nsqd.subscribe('e#ephemeral', 'c')).drain(3))).toEqual(numbered(3));
  expect(existsSync(fileOf(nsqd, 'e#ephemeral'))).toBe(false);
  expect((await (await nsqd.restart()).stats()).topics).toMatchObject([
    { topic_name: 't', depth: 0, channels: [] },
  ]);
});

test.each([10_000, 0])(
  'an ephemeral subscriber that keeps reconnecting is served, at a queue of %i',
  async (size) => {
    const nsqd = await start({ memQueueSize: size });
    for (const body of numbered(30)) {
      const wire = await nsqd.subscribe('t#ephemeral', 'c#ephemeral');
      await wire.settle();
      await nsqd.publish('t#ephemeral', [body]);
      // The one before may not have been seen to leave yet, and may be given its turn.
      await nsqd.publish('t#ephemeral', [body]);
      expect((await wire.next()).body).toBe(body);
      wire.socket.destroy();
    }
    await expect.poll(async () => (await nsqd.stats()).topics).toEqual([]);
  },
);

test('an ephemeral topic keeps a requeued message while megabytes pass through it', async () => {
  const nsqd = await start();
  const wire = await nsqd.subscribe('t#ephemeral', 'c');
  await nsqd.publish('t#ephemeral', ['old', 'other', 'another']);
  wire.send(`REQ ${(await wire.next()).id} 1500\n`);
  await wire.drain(2);
  for (let round = 0; round < 4; round++) await nsqd.publish('t#ephemeral', ['x'.repeat(600_000)]);
  expect((await wire.drain(5)).filter(({ attempts }) => attempts === 2)).toMatchObject([{ body: 'old' }]);
});

test('a clock that steps back stops no delivery and repeats no ID', async () => {
  let nsqd = await start({ nodeId: 1023, msgTimeout: 200 });
  const wire = await nsqd.subscribe('t', 'c', 1);
  await nsqd.publish('t', ['first']);
  wire.send(`REQ ${(await wire.next()).id} 200\n`);
  await wire.settle();
  const realNow = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() - 300_000);
  onTestFinished(() => clock.mockRestore());
  await expect.poll(async () => (await nsqd.channel('t', 'c')).timeout_count).toBeGreaterThan(0);
  await nsqd.publish('t', numbered(5000));
  nsqd = await nsqd.restart(undefined, { msgTimeout: '1m' });
  await nsqd.publish('t', ['last']);
  const messages = await (await nsqd.subscribe('t', 'c', 2500)).drain(5002);
  const byId = messages.sort((a, b) => (a.id < b.id ? -1 : 1));
  expect(bodiesOf(byId)).toEqual(['first', ...numbered(5000), 'last']);
  expect(new Set(byId.map(({ id }) => id)).size).toBe(5002);
  expect(new Set(byId.map(({ id }) => (BigInt(`0x${id}`) >> 12n) & 1023n))).toEqual(new Set([1023n]));
});

test('nsqlookupd learns of topics and channels, and its channels all get the first message', async () => {
  const lookupd = await startLookupd();
  for (const channel of ['a', 'b']) await lookupd.post(`/channel/create?topic=t&channel=${channel}`);
  let nsqd = await start({ lookupdTcpAddress: [lookupd.tcpAddress] });
  await Promise.all([nsqd.publish('t', ['1']), nsqd.publish('t', ['2'])]);
  expect((await nsqd.topic('t')).channels).toMatchObject([{ depth: 2 }, { depth: 2 }]);
  nsqd = await nsqd.restart();
  const ports = async () =>
    (await lookupd.get('/lookup?topic=t')).producers.map((node) => `127.0.0.1:${node.tcp_port}`);
  await expect.poll(ports).toEqual([nsqd.tcpAddress]);
  await nsqd.post('/topic/delete?topic=t');
  await expect.poll(ports).toEqual([]);
});

test('HTTP refuses a bad request alone, with the code that Go nsqd gives', async () => {
  const nsqd = await start({ maxMsgSize: 10, maxBodySize: 100 });
  const cases = [
    ['/pub', 'a', 400, 'MISSING_ARG_TOPIC'],
    ['/pub?topic=', 'a', 400, 'INVALID_TOPIC'],
    ['/pub?topic=t', '', 400, 'MSG_EMPTY'],
    ['/pub?topic=t', 'x'.repeat(11), 413, 'MSG_TOO_BIG'],
    ['/pub?topic=t&defer=1.5', 'a', 400, 'INVALID_DEFER'],
    ['/mpub?topic=t', `a\n${'x'.repeat(11)}`, 413, 'MSG_TOO_BIG'],
    ['/mpub?topic=t', 'x\n'.repeat(51), 413, 'BODY_TOO_BIG'],
    ['/mpub?topic=t&binary', 'plain text', 413, 'BAD_BODY'],
    ['/mpub?topic=t&binary=1', '\0\0\0\x02\0\0\0\x01a\0\0\0\x05b', 413, 'BAD_MESSAGE'],
    ['/topic/pause?topic=!', '', 404, 'TOPIC_NOT_FOUND'],
    ['/channel/create?topic=u&channel=c', '', 404, 'TOPIC_NOT_FOUND'],
    ['/channel/empty?topic=t&channel=c', '', 404, 'CHANNEL_NOT_FOUND'],
  ];
  for (const [path, body, status, message] of cases) {
    expect([path, await nsqd.ask(`POST ${path}`, body)]).toMatchObject([path, { status, body: { message } }]);
  }
  await nsqd.post('/mpub?topic=t', 'a\r\n\nb');
  expect(bodiesOf(await (await nsqd.subscribe('t', 'c')).settle())).toEqual(['a\r', 'b']);
});
