import { describe, expect, it } from 'vitest';
import { Batch, Debounce, Dedupe, RateLimit, Retry } from '../../src/index.js';
import { versionOf } from '../../src/reader/policies/debounce/order.js';
import { spawnNsqd } from '../support/daemons.js';
import { startProxy } from '../support/proxy.js';
import { spawnRedis } from '../support/redis.js';
import { handlerOf, ID, kit, latch, service } from './support.js';

const byVersion = (options) => Debounce({ key: ({ id }) => id, version: ({ v }) => v, ...options });
const update = (v, id = 'a') => ({ id, v });

async function recording(decorators, handle = () => {}) {
  const calls = [];
  const app = await kit(handlerOf((payload, ctx) => (calls.push(payload), handle(payload, ctx)), decorators));
  const all = (bodies) => Promise.all(bodies.map((body) => app.deliverUntilDone(ID, body)));
  return { app, calls, all };
}

describe('in the test kit', () => {
  it('makes one call of a burst, with the highest version, and counts the rest apart from duplicates', async () => {
    const { app, calls, all } = await recording([byVersion({ wait: '10s' })]);
    await all([update(2), update(7), update(3), update(1, 'b'), update(5)]);
    expect(calls.toSorted((a, b) => a.v - b.v)).toEqual([update(1, 'b'), update(7)]);
    expect(app.status(ID).counts).toMatchObject({ finished: 2, skipped: 3, superseded: 3, duplicates: 0 });
  });

  it('takes the last to be published, without a version or among equal ones', async () => {
    for (const version of [undefined, () => 1]) {
      const { calls, all } = await recording([byVersion({ wait: '1s', version })]);
      await all([update(3), update(2), update(1)]);
      expect(calls).toEqual([update(1)]);
    }
  });

  it('calls at maxWait in a stream that never pauses', async () => {
    const { app, calls } = await recording([byVersion({ wait: '1s' })]);
    for (let v = 0; v < 45; v++) {
      await app.deliver(ID, update(v));
      await app.advance('500ms');
    }
    expect(calls).toEqual([update(20), update(41)]);
  });

  it('runs a message that arrives during the call afterwards', async () => {
    const [begun, end] = [latch(), latch()];
    const { app, calls } = await recording([byVersion({ wait: 0 })], () => (begun.open(), end));
    const first = app.deliver(ID, update(1));
    await begun;
    expect(await app.deliver(ID, update(2))).toMatchObject({
      outcome: 'requeued',
      reason: 'its key is busy',
    });
    end.open();
    await first;
    await app.deliverUntilDone(ID, update(2));
    expect(calls).toEqual([update(1), update(2)]);
  });

  it('keeps the key while a call runs on past its timeout', async () => {
    const end = latch();
    const handler = handlerOf(({ v }) => (v === 1 ? end : undefined), [byVersion({ wait: 0 })], {
      timeout: 20,
    });
    const app = await kit(handler);
    expect(await app.deliver(ID, update(1))).toMatchObject({ error: { code: 'HANDLER_TIMEOUT' } });
    expect(await app.deliver(ID, update(2))).toMatchObject({ reason: 'its key is busy' });
    end.open();
    expect(await app.deliverUntilDone(ID, update(2))).toMatchObject({ outcome: 'finished' });
  });

  it('gives a winner that fails all its attempts, and lets no older one run in its place', async () => {
    const decorators = [byVersion({ wait: '5s' }), Retry({ maxAttempts: 2 })];
    const { app, calls, all } = await recording(decorators, () => Promise.reject(new Error('down')));
    await all([update(1), update(2)]);
    expect(calls).toEqual([update(2), update(2)]);
    expect(app.deadLetters).toHaveLength(1);
  });

  it('remembers the highest version for the window, and runs a replay of that version only', async () => {
    const { app } = await recording([byVersion({ wait: 0, window: '1h' })]);
    await app.deliver(ID, update(5));
    await app.advance('59m');
    expect((await app.deliver(ID, update(4), { replayed: true })).outcome).toBe('skipped');
    expect((await app.deliver(ID, update(5), { replayed: true })).outcome).toBe('finished');
    await app.advance('61m');
    expect((await app.deliver(ID, update(4))).outcome).toBe('finished');
  });

  it('lets no replay without a version pass for the newest', async () => {
    const { app, calls } = await recording([byVersion({ wait: '1s', version: undefined })]);
    const live = app.deliverUntilDone(ID, update(2));
    await app.deliver(ID, update(1), { replayed: true });
    await live;
    expect(calls).toEqual([update(1), update(2)]);
  });

  it('skips no copy of the newest message for its twin, whose node may be lost', async () => {
    const { app } = await recording([byVersion({ wait: '1s' }), Dedupe({ key: ({ v }) => v, window: '1h' })]);
    await app.deliver(ID, update(2));
    expect(await app.deliver(ID, update(2), { age: '1s' })).toMatchObject({ outcome: 'requeued' });
    await app.advance('2s');
    const copy = await app.deliver(ID, update(2), { age: '5s', attempts: 2 });
    expect(copy).toMatchObject({ outcome: 'finished' });
  });

  it('puts the winners in batches, and spends a limit on them alone', async () => {
    const decorators = [
      byVersion({ wait: '1s' }),
      Batch({ size: 3, wait: '1m' }),
      RateLimit({ limit: 3, per: '1d' }),
    ];
    const { calls, all } = await recording(decorators);
    await all([1, 2, 3].flatMap((v) => ['a', 'b', 'c'].map((id) => update(v, id))));
    expect(calls).toEqual([[update(3, 'a'), update(3, 'b'), update(3, 'c')]]);
  });

  it.each([
    [{ v: 1 }, /key of @Debounce gave undefined/],
    [{ id: '', v: 1 }, /key of @Debounce gave "", which identifies nothing/],
    [{ id: 'a' }, /version of @Debounce gave undefined/],
    [{ id: 'a', v: null }, /version of @Debounce gave null/],
    [{ id: 'a', v: '2026-01-01' }, /gave string.*new Date\(text\)/],
    [{ id: 'a', v: 1e300 }, /over 40 digits/],
  ])('fails %j, and names the cause', async (body, cause) => {
    const { app } = await recording([byVersion({ wait: 0 })]);
    expect(await app.deliver(ID, body)).toMatchObject({
      outcome: 'requeued',
      error: { message: expect.stringMatching(cause) },
    });
  });

  it('refuses a maxWait below the wait', async () => {
    await expect(recording([byVersion({ wait: '5s', maxWait: '1s' })])).rejects.toThrow(/maxWait of 1s/);
  });
});

it('sorts numbers, bigints and dates together', () => {
  const rising = [
    -(10n ** 30n),
    -1000,
    -999.5,
    -999,
    -1,
    -0.25,
    0,
    1e-9,
    0.5,
    1,
    9n,
    10,
    10.01,
    new Date(11),
  ];
  rising.push(2 ** 53, 2n ** 53n + 1n, 2n ** 63n, 1e25);
  const texts = rising.map(versionOf);
  expect(texts.toSorted()).toEqual(texts);
  expect(new Set(texts).size).toBe(rising.length);
  expect(texts.join('')).toMatch(/^\d+$/);
  expect([versionOf(7n), versionOf(new Date(7)), versionOf(-0)]).toEqual([7, 7, 0].map(versionOf));
  expect(() => versionOf(new Date(NaN))).toThrow('an invalid Date');
});

describe('on nsqd and Redis', () => {
  async function cluster() {
    const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
    await nsqd.create('jobs', 'work');
    return { nsqd, redis, options: { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url } };
  }
  const isEmpty = (nsqd) =>
    expect
      .poll(() => nsqd.channelStats('jobs', 'work'))
      .toMatchObject({ depth: 0, in_flight_count: 0, deferred_count: 0 });

  it('makes 10 calls of 50 updates in no order for each of 10 products, on two instances', async () => {
    const { nsqd, options } = await cluster();
    const calls = [];
    const handler = () =>
      handlerOf((each) => void calls.push(each), [byVersion({ wait: '1s', maxWait: '1m' })]);
    await Promise.all([service(handler(), options), service(handler(), options)]);
    const shuffled = Array.from({ length: 500 }, (_, at) => (at * 137) % 500);
    await nsqd.publish('jobs', ...shuffled.map((n) => update(Math.floor(n / 10), `p${n % 10}`)));
    await expect.poll(() => calls.length).toBe(10);
    await isEmpty(nsqd);
    expect(calls.map(({ id, v }) => `${id} ${v}`).sort()).toEqual(
      Array.from({ length: 10 }, (_, n) => `p${n} 49`),
    );
  });

  it('writes no record of attempts for most of a backlog, which would evict those of long waits', async () => {
    const { nsqd, redis, options } = await cluster();
    const { counts } = await service(
      handlerOf(() => {}, [byVersion({ wait: '1h' })]),
      options,
    );
    await nsqd.publish('jobs', ...Array.from({ length: 2000 }, (_, v) => update(v)));
    await expect.poll(counts).toMatchObject({ superseded: 1999 });
    const [, writes] = /cmdstat_hset:calls=(\d+)/.exec(await redis.client.info('commandstats'));
    expect(Number(writes)).toBeLessThan(1000);
  });

  it('has one call at a time for a key across instances, and no older one after a newer', async () => {
    const { nsqd, options } = await cluster();
    const [calls, end] = [[], latch()];
    const start = () =>
      service(
        handlerOf(({ v }) => (calls.push(v), end), [byVersion({ wait: 0 })]),
        options,
      );
    const first = await start();
    await nsqd.publish('jobs', update(1));
    await expect.poll(() => calls).toEqual([1]);
    await first.readers.pause(ID);
    await expect.poll(async () => (await nsqd.channelStats('jobs', 'work')).clients[0].ready_count).toBe(0);
    const second = await start();
    await nsqd.publish('jobs', update(3), update(2), update(0));
    await expect.poll(second.counts).toMatchObject({ superseded: 2 });
    expect(calls).toEqual([1]);
    end.open();
    await isEmpty(nsqd);
    expect(calls).toEqual([1, 3]);
  });

  it('lets a burst that began in an outage wait, once Redis has been told of it', async () => {
    const { nsqd, redis, options } = await cluster();
    const proxy = await startProxy(`127.0.0.1:${redis.port}`);
    const calls = [];
    const handler = handlerOf(({ v }) => void calls.push(v), [byVersion({ wait: '1h' })]);
    const { counts } = await service(handler, { ...options, redis: `redis://${proxy.address}` });
    proxy.silence();
    await nsqd.publish('jobs', update(1));
    await expect.poll(() => counts().handedBack).toBeGreaterThan(0);
    // With its connections cut, the request that Redis missed can't land late.
    proxy.cut();
    proxy.restore();
    const stored = () => redis.client.get(`queuereader:v1:debounce:${ID}:v:a`);
    await expect.poll(stored).not.toBeNull();
    expect((await stored()).split(',')[2]).not.toBe('0');
    expect(calls).toEqual([]);
  });

  it('goes on by what it knows while Redis is away, and tells Redis afterwards', async () => {
    const { nsqd, redis, options } = await cluster();
    const proxy = await startProxy(`127.0.0.1:${redis.port}`);
    const calls = [];
    const handler = () => handlerOf(({ v }) => void calls.push(v), [byVersion({ wait: 0 })]);
    const alone = await service(handler(), { ...options, redis: `redis://${proxy.address}` });
    await nsqd.publish('jobs', update(5));
    await expect.poll(() => calls).toEqual([5]);
    proxy.silence();
    await nsqd.publish('jobs', update(4), update(9));
    await expect.poll(() => calls, { timeout: 25_000 }).toEqual([5, 9]);
    proxy.restore();
    await expect
      .poll(() => redis.client.get(`queuereader:v1:debounce:${ID}:v:a`))
      .toMatch(/^5190\d+,,0,\d+,,0$/);
    await alone.app.close();
    const other = await service(handler(), options);
    await nsqd.publish('jobs', update(8));
    await expect.poll(other.counts).toMatchObject({ superseded: 1, finished: 0 });
  });
});
