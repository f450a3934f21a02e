import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { Batch, Dedupe, defineTopic, RateLimit } from '../../src/index.js';
import { handlerOf, kit, latch, service } from '../reader/support.js';
import { spawnCluster } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { startProxy } from '../support/proxy.js';
import { outcomes, produce } from './clients.js';

const Order = z.object({ id: z.int(), note: z.string().optional() });
const id = (order) => order.id;
const Twice = defineTopic('jobs', Order, { id, copies: 2 });
const AtLeastTwice = defineTopic('jobs', Order, { id, copies: 2, minCopies: 2 });

const orders = (count) => Array.from({ length: count }, (_, id) => ({ id }));
const spawnNodes = (count, flags) => Promise.all(Array.from({ length: count }, () => spawnNsqd(flags)));
const addresses = (nodes) => nodes.map(({ tcp }) => tcp);
const counts = (nodes) =>
  Promise.all(nodes.map(async (node) => (await node.topicStats('jobs'))?.message_count ?? 0));
const shortages = (producer) => producer.events.warning.filter(({ code }) => code === 'TOO_FEW_COPIES');

test.each([
  [{ copies: 2 }, 'id: (order) => order.id'],
  [{ window: '1h' }, 'window needs an id'],
  [{ id, copies: 2, minCopies: 3 }, 'Write copies: 3'],
  [{ id, copies: 1.5 }, 'Write 1 to 8'],
  [{ id: 'id' }, 'not a function'],
  [{ id, copy: 2 }, 'has no option "copy"'],
])('defineTopic refuses %o', (options, fix) => {
  expect(() => defineTopic('jobs', Order, options)).toThrow(fix);
});

test.each([
  ['is missing', (body) => body.no, /index 1 for jobs has no id: The id of the topic jobs gave undefined/],
  ['is blank', (body) => body.no ?? '', /index 1 for jobs has a blank id/],
  ['throws', (body) => body.no.trim(), /index 1 for jobs has no id: Cannot read/],
  ['is a promise', async (body) => body.no, /index 0 for jobs has no id: .* gave a promise/],
  ['is random', () => randomUUID(), /index 0 for jobs gets another id each time/],
  ['is a random default', (body) => body.made, /index 0 for jobs gets another id each time/],
])('a publish sends nothing if an id %s', async (_, id, message) => {
  const nsqd = await spawnNsqd();
  const producer = produce({ nsqd: nsqd.tcp });
  const schema = z.object({ no: z.string().optional(), made: z.string().default(randomUUID) });
  for (const each of [schema, schema.refine(async () => true)]) {
    await expect(
      producer.publishMany(defineTopic('jobs', each, { id }), [{ no: 'a' }, {}]),
    ).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringMatching(message),
    });
  }
  await producer.publish(defineTopic('jobs', schema, { id: ({ no }) => `made of ${no}` }), { no: 'a' });
  expect(await counts([nsqd])).toEqual([1]);
});

test('each message goes to two of the nodes that nsqlookupd lists, and another steps in for one that dies', async () => {
  const { lookupd, nodes } = await spawnCluster(3);
  const producer = produce({ lookupd: lookupd.http });
  await producer.publishMany(Twice, orders(100));
  const before = await counts(nodes);
  expect(before.toSorted()).toEqual([0, 100, 100]);

  const [dead] = nodes.splice(before.indexOf(100), 1);
  await dead.stop('SIGKILL');
  await producer.publishMany(Twice, orders(10));
  expect([(await counts(nodes)).sort(), shortages(producer)]).toEqual([[10, 110], []]);
});

test('with a node down it stores one copy and warns, and uses the node again when it is back', async () => {
  const [a, b] = await spawnNodes(2);
  await b.stop();
  const producer = produce({ nsqd: addresses([a, b]), publishTimeout: '10m' });
  await producer.publishMany(Twice, orders(10));
  expect(await counts([a])).toEqual([10]);
  expect(shortages(producer)).toMatchObject([
    { message: expect.stringMatching(/on 1 of 2 nodes.*ECONNREFUSED/) },
  ]);

  const waiting = producer.publish(AtLeastTwice, { id: 1 });
  await b.start();
  await waiting;
  await producer.publish(Twice, { id: 2 });
  expect(await counts([a, b])).toEqual([12, 2]);
});

test('two names of one nsqd are one node, and below minCopies a publish rejects', async () => {
  const nsqd = await spawnNsqd();
  const producer = produce({ nsqd: [nsqd.tcp, 'alias:4150'], addressMap: { 'alias:4150': nsqd.tcp } });
  await expect(producer.publish(AtLeastTwice, { id: 1 })).rejects.toMatchObject({
    code: 'PUBLISH_UNKNOWN',
    message: expect.stringContaining('only 1 of the 2 nodes'),
  });
  expect(await counts([nsqd])).toEqual([1]);
});

test('a publish resolves only once each node has answered or failed', async () => {
  const [a, b] = await spawnNodes(2);
  const proxy = await startProxy(b.tcp);
  const producer = produce({ nsqd: [a.tcp, proxy.address], publishTimeout: '10m' });
  await producer.publish(Twice, { id: 1 });
  proxy.silence();
  let settled = false;
  const publishing = producer.publish(Twice, { id: 2 }).finally(() => (settled = true));
  await expect.poll(() => counts([a, b])).toEqual([2, 1]);
  expect(settled).toBe(false);
  proxy.cut();
  await publishing;
  expect(shortages(producer)).toHaveLength(1);
});

test('a message that the nodes refuse fails alone, and a long delay points to the outbox', async () => {
  const nodes = await spawnNodes(2);
  const producer = produce({ nsqd: addresses(nodes) });
  const big = { id: 2, note: 'x'.repeat(2 ** 20) };
  const results = await outcomes([{ id: 1 }, big, { id: 3 }].map((order) => producer.publish(Twice, order)));
  expect([results, await counts(nodes)]).toEqual([
    ['stored', 'PUBLISH_REFUSED', 'stored'],
    [2, 2],
  ]);
  for (const topic of [Twice, 'jobs']) {
    for (const delay of ['3d', '300d'])
      await expect(producer.publish(topic, { id: 4 }, { delay })).rejects.toThrow('use the outbox');
  }
});

test('with no node up, a publish is not sent by publishTimeout, or by the timeout of close', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.stop();
  await expect(produce({ nsqd: nsqd.tcp, publishTimeout: 200 }).publish(Twice, { id: 1 })).rejects.toThrow(
    /not sent within 200ms/,
  );
  const producer = produce({ nsqd: nsqd.tcp, publishTimeout: '10m' });
  const results = outcomes([producer.publish(Twice, { id: 1 })]);
  await producer.close({ timeout: 50 });
  expect(await results).toEqual(['PUBLISH_NOT_SENT']);
});

test('a reader is called once for each message, and finishes both copies', async () => {
  const nodes = await spawnNodes(2);
  const handled = [];
  const Work = handlerOf((order) => void handled.push(order.id), [], { topic: Twice });
  const reader = await service(Work, { nsq: { nsqd: addresses(nodes) } });
  await produce({ nsqd: addresses(nodes) }).publishMany(Twice, orders(50));
  await expect.poll(reader.counts).toMatchObject({ finished: 50, skipped: 50 });
  expect(handled.sort((a, b) => a - b)).toEqual(orders(50).map(id));
});

test('twins are left out of batches, and spend nothing of a rate limit', async () => {
  const nodes = await spawnNodes(2);
  const handled = [];
  const policies = [Batch({ size: 5, wait: '20ms' }), RateLimit({ limit: 10, per: '1h', key: () => 'all' })];
  const Work = handlerOf((batch) => void handled.push(...batch.map(id)), policies, { topic: Twice });
  const reader = await service(Work, { nsq: { nsqd: addresses(nodes) } });
  await produce({ nsqd: addresses(nodes) }).publishMany(Twice, orders(10));
  await expect.poll(reader.counts).toMatchObject({ finished: 10, skipped: 10 });
  expect(handled.sort()).toEqual(orders(10).map(id));
});

test('a twin stays in its node while the first copy runs, so it is handled if that fails and its node is lost', async () => {
  const nodes = await spawnNodes(2);
  const lost = latch();
  let calls = 0;
  const handle = async () => {
    if (++calls > 1) return;
    await lost;
    throw new Error('too late');
  };
  const reader = await service(handlerOf(handle, [], { topic: Twice }), { nsq: { nsqd: addresses(nodes) } });
  await produce({ nsqd: nodes[0].tcp }).publish('jobs', { id: 1 });
  await expect.poll(() => calls).toBe(1);
  await produce({ nsqd: nodes[1].tcp }).publish('jobs', { id: 1 });
  await expect
    .poll(async () => (await nodes[1].topicStats('jobs')).channels[0].requeue_count)
    .toBeGreaterThan(0);
  expect([calls, reader.counts().skipped]).toEqual([1, 0]);

  await nodes[0].stop('SIGKILL');
  lost.open();
  await expect.poll(reader.counts).toMatchObject({ finished: 1, skipped: 0 });
  expect(calls).toBe(2);
});

test("an id is remembered for the topic's window, unless the reader has a @Dedupe of its own", async () => {
  const outcomesOf = async (decorators) => {
    const app = await kit(handlerOf(() => {}, decorators, { topic: Twice }));
    const seen = [];
    for (const wait of [0, '59m', '2m']) {
      await app.advance(wait);
      seen.push((await app.deliver('jobs/work', { id: 1 })).outcome);
    }
    return seen;
  };
  expect(await outcomesOf([])).toEqual(['finished', 'skipped', 'finished']);
  expect(await outcomesOf([Dedupe({ key: id, window: '10m' })])).toEqual(['finished', 'finished', 'skipped']);
});
