import fc from 'fast-check';
import { expect, test } from 'vitest';
import { batchOf, bodiesOf, bytesOf, int32, numbered, sized, start } from './support.js';

const LIMITS = { maxMsgSize: 100, maxBodySize: 1000 };
const identify = (fields) => ['IDENTIFY\n', sized(JSON.stringify(fields))];

test('a bad command is refused in the words of Go nsqd, and ends the connection', async () => {
  const nsqd = await start(LIMITS);
  const id = '0'.repeat(16);
  const cases = [
    [['HELLO\n'], 'E_INVALID invalid command HELLO'],
    [['constructor\n'], 'E_INVALID invalid command constructor'],
    [['\n'], 'E_INVALID invalid command '],
    [['x'.repeat(16_384)], 'E_INVALID command is longer than 16384 bytes'],
    [[`FIN ${id}\n`], 'E_INVALID cannot FIN in current state'],
    [['SUB t\n'], 'E_INVALID SUB insufficient number of parameters'],
    [['SUB t  c\n'], 'E_BAD_CHANNEL SUB channel name "" is not valid'],
    [['PUB ../t\n'], 'E_BAD_TOPIC PUB topic name "../t" is not valid'],
    [['PUB t\n', int32(0)], 'E_BAD_MESSAGE PUB invalid message body size 0'],
    [['PUB t\n', int32(101)], 'E_BAD_MESSAGE PUB message too big 101 > 100'],
    [['DPUB t -1\n'], 'E_INVALID DPUB could not parse timeout -1'],
    [['DPUB t 3600001\n'], 'E_INVALID DPUB timeout 3600001 out of range 0-3600000'],
    [['MPUB t\n', int32(1001)], 'E_BAD_BODY MPUB body too big 1001 > 1000'],
    [['MPUB t\n', int32(9), int32(200)], 'E_BAD_BODY MPUB invalid message count 200'],
    [['MPUB t\n', sized(batchOf(['a', '']))], 'E_BAD_MESSAGE MPUB invalid message(1) body size 0'],
    [['MPUB t\n', int32(9), int32(1), int32(101)], 'E_BAD_MESSAGE MPUB message too big 101 > 100'],
    [
      ['MPUB t\n', int32(9), batchOf(Array(10).fill('x'.repeat(99)))],
      'E_BAD_BODY MPUB body too big 1034 > 1000',
    ],
    [['AUTH x\n'], 'E_INVALID AUTH invalid number of parameters'],
    [['AUTH\n', sized('secret')], 'E_AUTH_DISABLED AUTH disabled'],
    [['IDENTIFY\n', int32(-1)], 'E_BAD_BODY IDENTIFY invalid body size -1'],
    [identify([]), 'E_BAD_BODY IDENTIFY failed to decode JSON body'],
    [identify({ msg_timeout: 1000.5 }), 'E_BAD_BODY IDENTIFY failed to decode JSON body'],
    [identify({ Msg_Timeout: -1 }), 'E_BAD_BODY IDENTIFY msg timeout (-1) is invalid'],
    [['SUB t c\nRDY 2501\n'], 'OK', 'E_INVALID RDY count 2501 out of range 0-2500'],
    [['SUB t c\nRDY +1\n'], 'OK', 'E_INVALID RDY could not parse count +1'],
    [['SUB t c\nFIN 12\n'], 'OK', 'E_INVALID invalid message ID'],
    [[`SUB t c\nREQ ${id}\n`], 'OK', 'E_INVALID REQ insufficient number of params'],
    [['SUB t c\nCLS\nCLS\n'], 'OK', 'CLOSE_WAIT', 'E_INVALID cannot CLS in current state'],
  ];
  for (const [parts, ...replies] of cases) {
    const wire = (await nsqd.connect()).send(...parts);
    expect(await wire.many(replies.length + 1)).toEqual([...replies, 'closed']);
  }
  expect(await (await nsqd.connect('GET ')).many(2)).toEqual(['E_BAD_PROTOCOL', 'closed']);
  expect((await nsqd.topic('t')).message_count).toBe(0);
});

test('a command that stops halfway is refused and stores nothing', async () => {
  const nsqd = await start();
  const cases = [
    [['IDENTIFY\n', int32(50), '{"a"'], 'E_BAD_BODY IDENTIFY failed to read body'],
    [['PUB t\n', '\0\0'], 'E_BAD_MESSAGE PUB failed to read message body size'],
    [['PUB t\n', int32(5), 'ab'], 'E_BAD_MESSAGE PUB failed to read message body'],
    [['MPUB t\n', int32(20)], 'E_BAD_BODY MPUB failed to read message count'],
    [['MPUB t\n', int32(20), int32(2), sized('a')], 'E_BAD_MESSAGE MPUB failed to read message(1) body size'],
    [['PUB t'], 'closed'],
  ];
  for (const [parts, reply] of cases) {
    const wire = await nsqd.connect();
    wire.socket.end(bytesOf(parts));
    expect(await wire.next()).toBe(reply);
  }
  expect((await nsqd.topic('t')).depth).toBe(0);
});

test.each([2500, 1])('pipelined publishes are answered in order, with sync-every %i', async (syncEvery) => {
  const nsqd = await start({ syncEvery });
  const wire = await nsqd.connect();
  wire.send(
    'PUB a\n',
    sized('1'),
    'PUB a\r\n',
    sized('2'),
    'PUB b\n',
    sized('3'),
    'NOP\nDPUB a 0\n',
    sized('4'),
  );
  // Some clients get the total wrong, and Go nsqd doesn't mind.
  wire.send('MPUB a\n', int32(1), batchOf(['5', '6']), 'PUB a\n', int32(0), 'PUB a\n', sized('7'));
  expect(await wire.many(7)).toEqual([
    ...Array(5).fill('OK'),
    expect.stringMatching(/^E_BAD_MESSAGE/),
    'closed',
  ]);
  expect(bodiesOf(await (await nsqd.subscribe('a', 'c')).drain(5))).toEqual(['1', '2', '4', '5', '6']);
  expect((await nsqd.topic('a')).message_count).toBe(5);
});

test('a client that closes its side after publishing still gets its answers', async () => {
  const wire = await (await start({ syncEvery: 1 })).connect();
  wire.socket.end(bytesOf(['PUB a\n', sized('1'), 'PUB b\n', sized('2')]));
  expect(await wire.many(3)).toEqual(['OK', 'OK', 'closed']);
});

test('only the consumer that has a message can answer it', async () => {
  const nsqd = await start();
  await nsqd.publish('t', ['a']);
  const owner = await nsqd.subscribe('t', 'c');
  const { id } = await owner.next();
  const other = await nsqd.subscribe('t', 'c');
  expect(await other.ask(`FIN ${id}\n`)).toBe(`E_FIN_FAILED FIN ${id} failed client does not own message`);
  for (const index of [0, 5, 11, 15]) {
    const wrong = id.slice(0, index) + (id[index] === '7' ? '8' : '7') + id.slice(index + 1);
    expect(await owner.ask(`REQ ${wrong} 0\n`)).toBe(`E_REQ_FAILED REQ ${wrong} failed ID not in flight`);
  }
  expect(await owner.send(`FIN ${id} surplus\r\n`).settle()).toEqual([]);
  expect(await nsqd.counts('t', 'c')).toEqual({ depth: 0, inFlight: 0, deferred: 0 });
});

test('heartbeats come, and a client that stops answering them is dropped', async () => {
  const wire = await (await start()).connect();
  await wire.identify({ heartbeat_interval: 1000 });
  expect(await wire.next()).toBe('_heartbeat_');
  wire.send('NOP\n');
  let frame;
  let beats = 0;
  while ((frame = await wire.next()) === '_heartbeat_') beats += 1;
  expect([frame, beats > 0]).toEqual(['closed', true]);
});

test('a channel takes no more consumers than its limit', async () => {
  const nsqd = await start({ maxChannelConsumers: 1 });
  await nsqd.subscribe('t', 'c');
  await expect(nsqd.subscribe('t', 'c')).rejects.toThrow(
    'E_SUB_FAILED SUB failed consumers for t:c exceeds limit of 1',
  );
});

test('a consumer that does not read is given a bounded share, and the others get the rest', async () => {
  const nsqd = await start();
  const stuck = await nsqd.subscribe('t', 'c', 2500);
  stuck.socket.off('data', stuck.take).pause();
  const bodies = Array(40).fill(Buffer.alloc(100_000));
  for (let round = 0; round < 5; round++) await nsqd.publish('t', bodies);
  const { depth } = await nsqd.counts('t', 'c');
  expect(depth).toBeGreaterThan(50);
  await (await nsqd.subscribe('t', 'c', 1)).drain(5);
  stuck.socket.resume();
  await expect.poll(async () => (await nsqd.counts('t', 'c')).depth).toBe(0);
});

test('a client that does not read its replies is not read either, and loses none', async () => {
  const nsqd = await start({ maxMsgSize: 100 });
  const wire = await nsqd.subscribe('t', 'c');
  let replied = 0;
  wire.socket.off('data', wire.take).pause();
  const [command, count] = [`FIN ${'0'.repeat(16)}\n`, 200_000];
  wire.send(command.repeat(count), 'PUB t\n', sized('last'));
  await nsqd.stats();
  wire.socket.on('data', (chunk) => (replied += chunk.length)).resume();
  await expect.poll(async () => (await nsqd.topic('t')).message_count).toBe(1);
  const replySize = 8 + `E_FIN_FAILED FIN ${'0'.repeat(16)} failed ID not in flight`.length;
  await expect.poll(() => replied).toBe(count * replySize + 10 + 38);
});

test('stats show what each client said and did', async () => {
  const nsqd = await start({ e2eProcessingLatencyPercentile: [0.5] });
  const producer = await nsqd.connect();
  await producer.ask('MPUB t\n', sized(batchOf(numbered(3))));
  const consumer = await nsqd.subscribe('t', 'c', 5, { client_id: 'me', user_agent: 'u'.repeat(5000) });
  await consumer.drain(3);
  const { topics, producers } = await nsqd.stats();
  expect(producers).toMatchObject([
    { client_id: '127.0.0.1', state: 0, pub_counts: [{ topic: 't', count: 3 }] },
  ]);
  expect(topics[0]).toMatchObject({
    message_count: 3,
    message_bytes: 6,
    e2e_processing_latency: { count: 3 },
  });
  expect(topics[0].channels[0].clients).toMatchObject([
    { client_id: 'me', user_agent: 'u'.repeat(1024), state: 3, ready_count: 5, finish_count: 3 },
  ]);
  expect(topics[0].e2e_processing_latency.percentiles[0].value).toBeLessThan(60e9);
  expect((await nsqd.stats('&topic=none')).topics).toBeNull();
  expect((await nsqd.stats('&channel=none')).topics).toEqual([]);
});

test('any stream of commands, whole or damaged, gets the same answers however it is split', async () => {
  const nsqd = await start(LIMITS);
  const body = fc.uint8Array({ minLength: 1, maxLength: 30 });
  const word = fc.constantFrom(
    't',
    't',
    'u#ephemeral',
    'c',
    '0',
    '7',
    '',
    '-1',
    '9'.repeat(30),
    'f'.repeat(16),
  );
  const verb = fc.constantFrom(
    ...'PUB MPUB DPUB SUB FIN REQ TOUCH CLS NOP AUTH IDENTIFY __proto__'.split(' '),
  );
  const command = fc.oneof(
    { weight: 4, arbitrary: body.map((bytes) => ['PUB t\n', sized(bytes)]) },
    {
      weight: 2,
      arbitrary: fc.array(body, { maxLength: 4 }).map((all) => ['MPUB t\n', sized(batchOf(all))]),
    },
    { weight: 2, arbitrary: fc.constantFrom(['SUB t c\n'], ['NOP\n'], [`FIN ${'a'.repeat(16)}\n`]) },
    fc.tuple(verb, fc.array(word, { maxLength: 3 })).map((words) => [`${words.flat().join(' ')}\n`]),
    fc.jsonValue().map(identify),
    fc.integer().map((size) => [int32(size)]),
  );
  const places = fc.array(fc.nat(), { maxLength: 5 });
  const converse = async (stream, cuts) => {
    const wire = await nsqd.connect('');
    const ends = [...cuts.map((cut) => cut % stream.length), stream.length].sort((a, b) => a - b);
    for (const [index, end] of ends.entries()) {
      wire.send(stream.subarray(ends[index - 1] ?? 0, end));
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    }
    wire.socket.end();
    const replies = [];
    while (replies.at(-1) !== 'closed') replies.push(await wire.next());
    return replies;
  };
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 1 });
  const property = fc.asyncProperty(
    fc.array(command, { maxLength: 8 }),
    damage,
    places,
    async (all, hits, cuts) => {
      const stream = bytesOf(['  V2', ...all.flat()]);
      for (const [at, byte] of hits) stream[at % stream.length] = byte;
      const replies = await converse(stream, []);
      expect(
        replies.filter((reply) => !/^(OK$|CLOSE_WAIT$|closed$|E_[A-Z_]+( (?!internal)|$))/.test(reply)),
      ).toEqual([]);
      expect(await converse(stream, cuts)).toEqual(replies);
    },
  );
  await fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 5),
    numRuns: Number(process.env.FUZZ_RUNS ?? 400),
  });
  expect(await (await nsqd.connect()).ask('PUB t\n', sized('x'))).toBe('OK');
});
