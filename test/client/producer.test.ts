import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { spawnNsqd } from '../support/daemons.js';
import { freePort } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { consume, hold, numbers, outcomes, produce } from './clients.js';
import { frame, scriptedNsqd } from './scripted-nsqd.js';

const cut = ({ socket }) => void socket.destroy();

test('bytes and strings go as they are, the rest as JSON, and a delay is kept', async () => {
  const nsqd = await spawnNsqd();
  const [consumer, producer] = [await consume({ nsqd: nsqd.tcp }), produce({ nsqd: nsqd.tcp })];
  const bytes = new TextEncoder().encode('-bytes');
  await producer.publishMany('t', ['é€😀', bytes.subarray(1), bytes.buffer, { id: 2n ** 63n - 1n }, null]);
  await producer.publish('t', 'later', { delay: '1h' });
  await expect
    .poll(() => consumer.bodies().sort())
    .toEqual(['é€😀', 'bytes', '-bytes', '{"id":9223372036854775807}', 'null'].sort());
  await expect.poll(async () => (await nsqd.channelStats('t', 'c')).deferred_count).toBe(1);
});

test('what no nsqd would take is rejected before anything is sent', async () => {
  const nsqd = await scriptedNsqd();
  const producer = produce({ nsqd: nsqd.address });
  const loop = {};
  loop.self = loop;
  const mistakes = [
    ...['', undefined, loop, Buffer.alloc(0)].map((body) => producer.publish('t', body)),
    ...['a b', 't\nPUB', undefined, 'x'.repeat(65)].map((topic) => producer.publish(topic, 'x')),
    ...[{ delay: -1 }, { delay: 'soon' }, { defer: 5 }, 5].map((options) =>
      producer.publish('t', 'x', options),
    ),
    ...['text', Buffer.from('x'), ['good', ''], null].map((bodies) => producer.publishMany('t', bodies)),
  ];
  expect(new Set(await outcomes(mistakes))).toEqual(new Set(['INVALID_OPTION']));
  await producer.publishMany('t', []);
  expect(nsqd.sockets).toEqual([]);
});

test('concurrent publishes share a command for each topic, and later ones do not wait for its reply', async () => {
  const nsqd = await scriptedNsqd({ MPUB: hold, PUB: hold, DPUB: hold });
  const producer = produce({ nsqd: nsqd.address });
  const publishes = ['a', 'b', 'a', 'a'].map((topic) => producer.publish(topic, 'x'));
  await expect.poll(() => nsqd.lines).toEqual(['MPUB a', 'PUB b']);
  publishes.push(producer.publish('a', 'x', { delay: 1500.5 }));
  await expect.poll(() => nsqd.lines[2]).toBe('DPUB a 1501');
  const closed = producer.close();
  await expect(producer.publish('a', 'x')).rejects.toMatchObject({ code: 'CLOSED' });
  nsqd.send(frame(0, 'OK'), frame(0, '_heartbeat_'), frame(0, 'OK'), frame(0, 'OK'));
  await closed;
  expect(await outcomes(publishes)).toEqual(Array(5).fill('stored'));
});

test('a refused message fails alone, and the others are stored once', async () => {
  const nsqd = await spawnNsqd(['--max-msg-size=100', '--max-body-size=1000']);
  const producer = produce({ nsqd: nsqd.tcp, publishTimeout: '1m' });
  const isBad = (index) => index % 25 === 7;
  const publishes = [];
  for (let index = 0; index < 300; index++) {
    const bad = index % 50 === 7 ? ['é'.repeat(51)] : ['x', { delay: '2h' }];
    publishes.push(outcomes([producer.publish('t', ...(isBad(index) ? bad : ['x'.repeat(100)]))]));
    if (index % 3 === 0) await setImmediate();
  }
  const expected = publishes.map((_, index) => [isBad(index) ? 'PUBLISH_REFUSED' : 'stored']);
  expect(await Promise.all(publishes)).toEqual(expected);
  expect((await nsqd.topicStats('t')).message_count).toBe(288);
});

test.each([
  ['a delay', ['x', { delay: '2h' }], 'DPUB long 7200000'],
  ['a body', [Buffer.alloc(1024 * 1024 + 1)], 'PUB long'],
])("%s beyond nsqd's defaults waits for earlier replies, until nsqd has taken one", async (_, args, line) => {
  const nsqd = await scriptedNsqd({ PUB: hold, DPUB: hold });
  const producer = produce({ nsqd: nsqd.address });
  const publishBoth = () => outcomes([producer.publish('t', 'x'), producer.publish('long', ...args)]);
  const first = publishBoth();
  await expect.poll(() => nsqd.lines).toEqual(['PUB t']);
  nsqd.send(frame(0, '_heartbeat_'));
  await expect.poll(() => nsqd.lines).toEqual(['PUB t', 'NOP']);
  nsqd.send(frame(0, 'OK'));
  await expect.poll(() => nsqd.lines[2]).toBe(line);
  nsqd.send(frame(0, 'OK'));
  expect(await first).toEqual(['stored', 'stored']);

  const second = publishBoth();
  await expect.poll(() => nsqd.lines.slice(3)).toEqual(['PUB t', line]);
  nsqd.send(frame(0, 'OK'), frame(0, 'OK'));
  expect(await second).toEqual(['stored', 'stored']);
});

test('a refusal costs none of the replies to a long run of publishes before it', async () => {
  const producer = produce({ nsqd: (await spawnNsqd()).tcp });
  const run = () => numbers(50).map((body) => producer.publish('t', body.padEnd(1000), { delay: '1m' }));
  const stored = Array(50).fill('stored');
  for (const bad of [['x', { delay: '2h' }], [Buffer.alloc(1024 * 1024 + 1)]]) {
    const publishes = [...run(), producer.publish('t', ...bad), ...run()];
    expect(await outcomes(publishes)).toEqual([...stored, 'PUBLISH_REFUSED', ...stored]);
  }
});

test("publishMany is split to fit nsqd's limits, and names the bodies that failed", async () => {
  const nsqd = await spawnNsqd(['--max-msg-size=100', '--max-body-size=1000']);
  const bodies = numbers(1000).with(3, 'x'.repeat(101)).with(900, 'x'.repeat(8_000_000));
  await expect(produce({ nsqd: nsqd.tcp }).publishMany('t', bodies)).rejects.toMatchObject({
    code: 'PUBLISH_REFUSED',
    nsqdCode: 'E_BAD_MESSAGE',
    failures: [{ index: 3 }, { index: 900 }],
  });
  expect((await nsqd.topicStats('t')).message_count).toBe(998);
});

test('many delays that are too long cost one connection, not one each', async () => {
  const producer = produce({ nsqd: (await spawnNsqd()).tcp });
  const publishes = numbers(100).map((body) => producer.publish('t', body, { delay: '2h' }));
  expect(new Set(await outcomes(publishes))).toEqual(new Set(['PUBLISH_REFUSED']));
  expect(producer.events.connect).toHaveLength(1);
});

test('a batch that is refused without a reason is sent again one by one', async () => {
  const PUB = ({ body }) => (String(body) === 'bad' ? 'E_BAD_MESSAGE no' : 'OK');
  const nsqd = await scriptedNsqd({ MPUB: () => 'E_BAD_MESSAGE no', PUB });
  const producer = produce({ nsqd: nsqd.address });
  const publishes = ['a', 'bad', 'b'].map((body) => producer.publish('t', body));
  expect(await outcomes(publishes)).toEqual(['stored', 'PUBLISH_REFUSED', 'stored']);
});

test('a publish waits out a restart of nsqd', async () => {
  const nsqd = await spawnNsqd();
  const producer = produce({ nsqd: nsqd.tcp, publishTimeout: '1m' });
  await producer.publish('t', 'before');
  await nsqd.stop();
  await expect.poll(() => producer.events.disconnect.length).toBe(1);
  await Promise.all([producer.publish('t', 'during'), nsqd.start()]);
  expect((await nsqd.topicStats('t')).depth).toBe(2);
});

test('it fails over past a node that is down and one that cannot store', async () => {
  const full = await scriptedNsqd({ PUB: () => 'E_PUB_FAILED PUB failed no space left on device' });
  const sound = await scriptedNsqd();
  await produce({ nsqd: [`127.0.0.1:${await freePort()}`, full.address, sound.address] }).publish('t', 'x');
  expect([full.lines, sound.lines]).toEqual([['PUB t'], ['PUB t']]);
  const refused = { code: 'PUBLISH_REFUSED', nsqdCode: 'E_PUB_FAILED', retryable: true };
  await expect(produce({ nsqd: full.address }).publish('t', 'x')).rejects.toMatchObject(refused);
});

test('with no node, a publish fails in time as not sent, with the cause', async () => {
  const producer = produce({ nsqd: `127.0.0.1:${await freePort()}`, publishTimeout: 500 });
  const message = expect.stringMatching(/not sent within 500ms.*ECONNREFUSED/);
  await expect(producer.publish('t', 'x')).rejects.toMatchObject({
    code: 'PUBLISH_NOT_SENT',
    retryable: true,
    message,
  });
  expect(producer.events.warning).toHaveLength(1);
});

test.each([
  ['the link is cut', cut, '1m'],
  ['no reply comes', hold, '1s'],
  ['the reply is nonsense', () => 'what', '1m'],
  ['a disk fails halfway through a batch', () => 'E_MPUB_FAILED MPUB failed disk full', '1m'],
])(
  'when %s the outcome is unknown, and it is sent again only on request',
  async (_, MPUB, publishTimeout) => {
    const [broken, sound] = [await scriptedNsqd({ MPUB }), await scriptedNsqd()];
    const options = { nsqd: [broken.address, sound.address], publishTimeout };
    const [careful, eager] = [produce(options), produce({ ...options, resendUnknown: true })];
    const publishes = [careful.publishMany('once', ['a', 'b']), eager.publishMany('twice', ['a', 'b'])];
    expect(await outcomes(publishes)).toEqual(['PUBLISH_UNKNOWN', 'stored']);
    await careful.publish('next', 'x');
    expect(sound.lines).toEqual(['MPUB twice', 'PUB next']);
  },
);

test('resending ends, and a message that was once sent is never called not sent or refused', async () => {
  const [cutting, refusing] = [
    await scriptedNsqd({ PUB: cut }),
    await scriptedNsqd({ PUB: () => 'E_BAD_MESSAGE' }),
  ];
  const publish = (...nodes) =>
    produce({ nsqd: nodes, resendUnknown: true, publishTimeout: '1s' }).publish('t', 'x');
  const publishes = [publish(cutting.address), publish(cutting.address, refusing.address)];
  expect(await outcomes(publishes)).toEqual(['PUBLISH_UNKNOWN', 'PUBLISH_UNKNOWN']);
});

test('a burst through a stalled link is pushed back, and what was accepted is stored', async () => {
  const nsqd = await spawnNsqd();
  const proxy = await startProxy(nsqd.tcp);
  const producer = produce({ nsqd: proxy.address, maxPendingBytes: 20_000_000, publishTimeout: '1m' });
  const body = Buffer.alloc(488);
  await producer.publish('t', body);
  proxy.silence();
  const results = outcomes(numbers(21_000).map(() => producer.publish('t', body)));
  await setImmediate();
  proxy.restore();
  expect((await results).join()).toBe(
    [...Array(20_000).fill('stored'), ...Array(1000).fill('PUBLISH_NOT_SENT')].join(),
  );
  expect((await nsqd.topicStats('t')).message_count).toBe(20_001);
});
