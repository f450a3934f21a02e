import { Injectable, Module } from '@nestjs/common';
import { expect, test, vi } from 'vitest';
import { deadLetter, InjectProducer, Producer, QueueReaderModule } from '../../src/index.js';
import { handlerOf, ID, kit, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';

const EU = { eu: { nsqd: '127.0.0.1:1' } };
const forRoot = (options) => QueueReaderModule.forRoot({ name: 'shop', ...options });

test("@InjectProducer publishes to its cluster, and Producer to the module's own", async () => {
  const [home, eu] = await Promise.all([spawnNsqd(), spawnNsqd()]);
  @Injectable()
  class Shop {
    @InjectProducer('eu') readonly eu: Producer;
    constructor(readonly home: Producer) {}
  }
  const { app } = await service(Shop, { nsq: { nsqd: home.tcp }, clusters: { eu: { nsqd: eu.tcp } } });
  const shop = app.get(Shop);
  await Promise.all([shop.home.publish('jobs', 1), shop.eu.publishMany('jobs', [2, 3])]);
  expect((await home.topicStats('jobs')).message_count).toBe(1);
  expect((await eu.topicStats('jobs')).message_count).toBe(2);
  await app.close();
  await expect(shop.eu.publish('jobs', 4)).rejects.toThrow(/closed/);
});

test('each reader reads its own cluster, and keeps its dead letters there', async () => {
  const [home, eu] = await Promise.all([spawnNsqd(), spawnNsqd()]);
  const seen = { home: [], eu: [] };
  const readers = [
    handlerOf(({ from }) => seen.home.push(from)),
    handlerOf(({ from }) => (seen.eu.push(from), deadLetter('no')), [], { channel: 'eu', cluster: 'eu' }),
  ];
  await service(readers, { nsq: { nsqd: home.tcp }, clusters: { eu: { nsqd: eu.tcp } } });
  await Promise.all([home.publish('jobs', { from: 'home' }), eu.publish('jobs', { from: 'eu' })]);
  await expect.poll(() => seen).toEqual({ home: ['home'], eu: ['eu'] });
  await expect.poll(() => eu.topicStats('jobs.eu.dead')).toMatchObject({ message_count: 1 });
});

test.each([
  [['us'], 'Work: @Handler names the cluster "us"'],
  [['constructor'], 'It has: eu.'],
  [['eu', undefined], 'both handle jobs/work, in different clusters'],
])('readers of the clusters %j stop the start', async (clusters, message) => {
  const readers = clusters.map((cluster, at) =>
    Object.defineProperty(handlerOf(vi.fn(), [], { cluster }), 'name', { value: at ? 'More' : 'Work' }),
  );
  await expect(kit(readers, { imports: [forRoot({ clusters: EU })] })).rejects.toThrow(message);
});

test('a class that is loaded after forRootAsync was called gets its producer too', async () => {
  const clusters = { late: EU.eu };
  const module = QueueReaderModule.forRootAsync({ useFactory: async () => ({ name: 'shop', clusters }) });
  @Injectable()
  class Shop {
    constructor(@InjectProducer('late') readonly producer: Producer) {}
  }
  expect((await kit(Shop, { imports: [module] })).get(Shop).producer).toBeInstanceOf(Producer);
});

test('a cluster that is unknown, or has no address, stops the start', async () => {
  @Injectable()
  class Shop {
    constructor(@InjectProducer('ue') readonly producer: Producer) {}
  }
  await expect(kit(Shop, { imports: [forRoot({ clusters: EU })] })).rejects.toThrow(
    /Shop: @InjectProducer names the cluster "ue".* Did you mean "eu"/,
  );
  await expect(kit(Shop, { imports: [forRoot({ clusters: { in: EU.eu } })] })).rejects.toThrow('It has: in.');
  await expect(kit([], { imports: [forRoot({ clusters: { eu: { nsqd: undefined } } })] })).rejects.toThrow(
    'clusters.eu is an object, which names no node',
  );
});

test('a second forRoot stops the start if its options differ, and is harmless if not', async () => {
  const handle = vi.fn();
  const twice = (first, second) => {
    @Module({ imports: [forRoot(second)] })
    class Feature {}
    return kit(handlerOf(handle), { imports: [forRoot(first), Feature] });
  };
  await expect(twice({}, { nsq: EU.eu })).rejects.toThrow(/imported twice.*"clusters" option/);
  const app = await twice({ nsq: { ...EU.eu } }, { nsq: { ...EU.eu } });
  await app.deliver(ID, {});
  expect([handle.mock.calls.length, app.status(ID).counts.finished]).toEqual([1, 1]);
});
