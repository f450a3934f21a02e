import { expect, test } from 'vitest';
import { spawnNsqd, spawnNsqlookupd } from '../support/daemons.js';
import { freePort } from '../support/processes.js';
import { consume, hold, listing, produce, serveHttp } from './clients.js';
import { scriptedNsqd } from './scripted-nsqd.js';

test('an unknown topic is a quiet wait, and a registered channel gets the first message too', async () => {
  const lookupd = await spawnNsqlookupd();
  const nsqd = await spawnNsqd([`--lookupd-tcp-address=${lookupd.tcp}`]);
  const options = { lookupd: lookupd.http, lookupInterval: '1h' };
  const consumer = await consume(options);
  await (await consume({ ...options, channel: 'away' })).close();
  const unregistered = await consume({ ...options, topic: 'other', registerChannel: false });
  expect([consumer.reachable, unregistered.reachable, await lookupd.get('/topics')]).toEqual([
    true,
    true,
    { topics: ['t'] },
  ]);
  await produce(options).publish('t', 'first');
  await expect.poll(consumer.bodies).toEqual(['first']);
  await expect.poll(async () => (await nsqd.channelStats('t', 'away')).depth).toBe(1);
  expect(consumer.events.discovery).toEqual([{ addresses: [] }, { addresses: [nsqd.tcp] }]);
  expect([...consumer.events.warning, ...unregistered.events.warning]).toEqual([]);
});

test('a channel is registered again with an nsqlookupd that has forgotten it', async () => {
  const lookupd = await spawnNsqlookupd();
  await consume({ lookupd: lookupd.http, lookupInterval: 50 });
  await lookupd.stop();
  await lookupd.start();
  await expect.poll(() => lookupd.get('/channels?topic=t')).toEqual({ channels: ['c'] });
});

test.each([
  ['refuses', undefined, /could not be asked: .*ECONNREFUSED/],
  ['hangs', hold, /it did not answer within 1s/],
  ['fails', (_, response) => response.writeHead(500).end('oh\x1b'), /answered 500 oh\\x1b/],
  ['is something else', (_, response) => response.writeHead(404).end(), /Is it an nsqlookupd's HTTP port/],
  ['sends broken JSON', (_, response) => response.end('{"producers":['), /other than a list of nodes/],
  ['breaks off', (_, response) => response.write('{', () => response.destroy()), /could not be asked/],
])('an nsqlookupd that %s is reported', async (_, handler, message) => {
  const lookupd = handler ? await serveHttp(handler) : `127.0.0.1:${await freePort()}`;
  const connectTimeout = handler === hold ? '1s' : '30s';
  const consumer = await consume({ lookupd: `http://me:hunter2@${lookupd}`, connectTimeout });
  expect(consumer.events.warning).toMatchObject([
    { code: 'LOOKUP_FAILED', message: expect.stringMatching(message) },
  ]);
  expect(consumer.events.warning[0].message).not.toContain('hunter2');
  expect(consumer.reachable).toBe(false);
});

test('answers are merged, and the last list stands while every nsqlookupd is down', async () => {
  const [a, b] = [await scriptedNsqd(), await scriptedNsqd()];
  let down = false;
  const answering = (...nodes) =>
    serveHttp((_, response) => response.writeHead(down ? 500 : 200).end(listing(...nodes)));
  const lookupd = [
    `127.0.0.1:${await freePort()}`,
    await answering(a.address),
    await answering(a.address, b.address),
  ];
  const consumer = await consume({ lookupd, lookupInterval: '1h' });
  expect(consumer.connections.sort()).toEqual([a.address, b.address].sort());
  down = true;
  a.sockets[0].destroy();
  await expect.poll(() => consumer.events.connect.length).toBe(3);
  expect([a.sockets.length, b.sockets.length]).toEqual([2, 1]);
});

test('an unlisted node keeps its connection, and is not dialled again once that ends', async () => {
  const nsqd = await scriptedNsqd();
  let nodes = [nsqd.address];
  let asked = 0;
  const lookupd = await serveHttp((_, response) => response.end(listing(...nodes), () => asked++));
  const consumer = await consume({ lookupd, lookupInterval: 50 });
  nodes = [];
  await expect.poll(() => consumer.events.discovery.at(-1)).toEqual({ addresses: [] });
  expect(consumer.connections).toEqual([nsqd.address]);
  nsqd.sockets[0].destroy();
  asked = 0;
  await expect.poll(() => asked).toBeGreaterThan(10);
  expect(nsqd.sockets).toHaveLength(1);
  nodes = [nsqd.address];
  await expect.poll(() => consumer.connections).toEqual([nsqd.address]);
});

test('a producer is not held up by an nsqlookupd that hangs, and moves to a node listed later', async () => {
  const [a, b] = [await scriptedNsqd(), await scriptedNsqd()];
  let node = a;
  const lookupd = [
    await serveHttp(hold),
    await serveHttp((_, response) => response.end(listing(node.address))),
  ];
  const producer = produce({ lookupd, connectTimeout: '1h' });
  await producer.publish('t', 'x');
  node = b;
  a.sockets[0].destroy();
  await expect.poll(() => producer.events.disconnect.length).toBe(1);
  await producer.publish('u', 'x');
  expect([a.lines, b.lines]).toEqual([['PUB t'], ['PUB u']]);
});

test("a node that has lost the topic is not dialled on the strength of a slower nsqlookupd's old answer", async () => {
  const [leaving, staying] = [await scriptedNsqd(), await scriptedNsqd()];
  let nodes = [leaving.address, staying.address];
  const answering = (delay) =>
    serveHttp((_, response) => setTimeout(() => response.end(listing(...nodes)), delay));
  const consumer = await consume({
    lookupd: [await answering(0), await answering(200)],
    lookupInterval: '1h',
  });
  nodes = [staying.address];
  leaving.sockets[0].destroy();
  await expect.poll(() => consumer.events.discovery.at(-1)).toEqual({ addresses: nodes });
  expect(leaving.sockets).toHaveLength(1);
});
