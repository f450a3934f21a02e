import { describe, expect, test } from 'vitest';
import { MAX_NOTES } from '../../src/operations/fleet/toggle-store.js';
import { startProxy } from '../support/proxy.js';
import { readerStatus } from '../support/reader-status.js';
import { spawnRedis } from '../support/redis.js';
import { openFleet, startInstance, askSubscribers } from '../control/support.js';

const KEY = 'queuereader:toggle:clicks/count';

async function setUp(flags?) {
  const redis = await spawnRedis(flags);
  return { redis, fleet: await openFleet(redis.url) };
}

describe('toggles', () => {
  test('disable sets a plain key that expires, and records who and why', async () => {
    const { redis, fleet } = await setUp();
    await startInstance(redis.url);
    await fleet.disable('clicks/count', { forMs: 600_000, by: 'kim', reason: 'cache purge' });
    expect(await redis.client.get(KEY)).toBe('stopped');
    expect(await redis.client.ttl(KEY)).toBeGreaterThan(500);
    const [{ why }] = await fleet.readers();
    expect(why).toEqual([
      expect.stringMatching(/^clicks\/count disabled by kim \w+ ago, for another \d+m\d+s: cache purge$/),
    ]);

    expect((await fleet.disable('clicks/count')).replaced).toMatchObject([{ by: 'kim' }]);
    expect(await redis.client.ttl(KEY)).toBe(-1);
  });

  test("a reader's own key is followed, even once no instance is left to tell it", async () => {
    const { redis, fleet } = await setUp();
    const { control } = await startInstance(redis.url, { redisKey: 'legacy' });
    await startInstance(redis.url, { id: 'views/count', redisKey: 'legacy' });
    expect(await fleet.disable('clicks/count')).toMatchObject({
      toggles: [{ key: 'legacy' }],
      sharedWith: ['views/count'],
    });
    await control.close();
    await expect.poll(() => fleet.instances()).toHaveLength(1);
    expect(await fleet.enable('clicks/count')).toMatchObject({ known: false, deleted: ['legacy'] });
  });

  test('enable tells of the key that still disables', async () => {
    const { redis, fleet } = await setUp();
    await startInstance(redis.url);
    await fleet.disable('web', { by: 'kim' });
    await fleet.disable('clicks/count');
    expect(await fleet.enable('clicks/count')).toMatchObject({
      deleted: [KEY],
      stillDisabled: [{ reader: 'clicks/count', by: { key: 'queuereader:toggle:web', by: 'kim' } }],
    });
  });

  test('an unknown name gets the nearest one, and a bad one is refused', async () => {
    const { redis, fleet } = await setUp();
    await startInstance(redis.url);
    for (const name of ['click/count', 'clicks']) {
      expect(await fleet.disable(name)).toMatchObject({ known: false, nearest: 'clicks/count' });
    }
    await expect(fleet.disable(' ')).rejects.toThrow('Name a reader');
    for (const forMs of [0, NaN, 1e20])
      await expect(fleet.disable('web', { forMs })).rejects.toThrow('out of range');
  });

  test('a note goes with its key, and the notes are bounded', async () => {
    const { redis, fleet } = await setUp();
    await startInstance(redis.url);
    await fleet.disable('clicks/count', { by: 'kim', forMs: 600_000 });
    await redis.client.set(KEY, 'off');
    expect((await fleet.readers())[0].why).toEqual([`disabled by the key ${KEY}`]);
    expect(await redis.client.exists('queuereader:v1:notes')).toBe(0);

    const note = JSON.stringify({ version: 1, name: 'old', at: 1 });
    const keys = Array.from({ length: MAX_NOTES }, (_, index) => `key${index}`);
    await redis.client.mset(keys.flatMap((key) => [key, 'off']));
    await redis.client.hset(
      'queuereader:v1:notes',
      keys.flatMap((key) => [key, note]),
    );
    await fleet.disable('web');
    expect(await redis.client.hlen('queuereader:v1:notes')).toBe(MAX_NOTES);
    expect(await redis.client.get('queuereader:toggle:web')).toBe('stopped');
  });
});

test('readers are summed over instances, and what is not a report is passed over', async () => {
  const { redis, fleet } = await setUp();
  const [one, other] = await Promise.all([startInstance(redis.url), startInstance(redis.url)]);
  await startInstance(redis.url, { keyPrefix: 'staging:' });
  for (const [id, json] of [
    ['a', '{'],
    ['b', '{"version":1}'],
  ]) {
    await redis.client.zadd('queuereader:v1:instances', Date.now() + 60_000, id);
    await redis.client.set(`queuereader:v1:instance:${id}`, json);
  }
  Object.assign(one.status, { state: 'held', holds: [{ by: 'backoff', ceiling: 0, reason: 'backing off' }] });
  Object.assign(other.status.counts, { requeued: 30, failed: 30 });
  await expect
    .poll(() => fleet.readers())
    .toMatchObject([
      {
        id: 'clicks/count',
        state: 'mixed',
        why: ['held by backoff: backing off (on 1 of 2 instances)'],
        failed: 30,
        instances: [{}, {}],
      },
    ]);
  const [{ rate, failureRate }] = await fleet.readers();
  expect([rate > 0, failureRate]).toEqual([true, rate]);
});

describe('waiting until stopped', () => {
  /** `told` is what the wait last said stands in its way. */
  function wait(fleet, disabled) {
    const waiting = { told: '' };
    const onProgress = ({ waitingFor }) => (waiting.told = waitingFor.join());
    return Object.assign(waiting, {
      result: fleet.waitUntilStopped(disabled, { timeoutMs: 40_000, askSubscribers, onProgress }),
    });
  }

  test('waits for running calls, and rides out a restart of Redis that loses the reports', async () => {
    const { redis, fleet } = await setUp();
    const proxy = await startProxy(`127.0.0.1:${redis.port}`);
    const { status } = await startInstance(`redis://${proxy.address}`);
    status.running = 2;
    const waiting = wait(fleet, await fleet.disable('web'));
    await expect.poll(() => waiting.told).toContain('is running 2 handler calls');

    proxy.silence();
    await redis.client.del('queuereader:v1:instances');
    await redis.client.save();
    await redis.stop('SIGKILL');
    await expect.poll(() => waiting.told).toContain('is unavailable');
    await redis.start();
    await expect.poll(() => waiting.told).not.toContain('is unavailable');
    proxy.restore();
    proxy.cut();
    await expect.poll(() => waiting.told).toContain('is running 2 handler calls');
    status.running = 0;
    expect(await waiting.result).toMatchObject({ still: true, confirmed: [expect.any(String)] });
  });

  test('readers that are stopped or not started are still', async () => {
    const { redis, fleet } = await setUp();
    const { control, status } = await startInstance(redis.url);
    const toggle = { ...status.toggle };
    const idle = ['starting', 'stopped'].map((state) => readerStatus(`views/${state}`, { state, toggle }));
    control.announce(() => [status, ...idle]);
    await expect.poll(() => fleet.readers()).toHaveLength(3);
    expect(await wait(fleet, await fleet.disable('web')).result).toMatchObject({ still: true });
  });

  test('an old report of being still confirms nothing', async () => {
    const { redis, fleet } = await setUp();
    const proxy = await startProxy(`127.0.0.1:${redis.port}`);
    await fleet.disable('clicks/count');
    await startInstance(`redis://${proxy.address}`);
    await expect.poll(() => fleet.readers()).toMatchObject([{ state: 'disabled' }]);
    proxy.silence();
    await fleet.enable('clicks/count');
    const result = await fleet.waitUntilStopped(await fleet.disable('clicks/count'), {
      timeoutMs: 1,
      askSubscribers,
    });
    expect(result).toMatchObject({ still: false, confirmed: [] });
  });

  test('an instance that leaves with calls running stays in the way', async () => {
    const { redis, fleet } = await setUp();
    const { control, status } = await startInstance(redis.url);
    status.running = 1;
    await control.close();
    const { waitingFor } = await fleet.waitUntilStopped(await fleet.disable('web'), {
      timeoutMs: 1,
      askSubscribers,
    });
    expect(waitingFor).toEqual([expect.stringContaining(`-${process.pid}-`)]);
  });

  test('an instance that comes with another key stays in the way, and a lost key ends the wait', async () => {
    const { redis, fleet } = await setUp();
    const disabled = await fleet.disable('clicks/count');
    await startInstance(redis.url, { redisKey: 'legacy' });
    const waiting = wait(fleet, disabled);
    await expect.poll(() => waiting.told).toContain('follows the key legacy');
    await redis.client.flushall();
    expect(await waiting.result).toMatchObject({ still: false, waitingFor: [expect.stringContaining(KEY)] });
  });

  test('an instance that reports no version is listed without one', async () => {
    const { redis, fleet } = await setUp();
    await startInstance(redis.url);
    const [report] = await fleet.instances();
    const old = JSON.stringify({ ...report, id: '~old', release: undefined });
    await redis.client.set('queuereader:v1:instance:~old', old);
    await redis.client.zadd('queuereader:v1:instances', Date.now() + 60_000, '~old');
    const [{ instances }] = await fleet.readers();
    expect(instances.map(({ version }) => version)).toEqual([expect.stringMatching(/^\d+\./), undefined]);
  });

  test.runIf(process.platform === 'linux')(
    'a silent instance whose process exists stays in the way, even after its report has lapsed',
    async () => {
      const { redis, fleet } = await setUp();
      const { control } = await startInstance(redis.url);
      const [report] = await fleet.instances();
      await control.close();
      for (const [id, pidSpace] of [
        ['near', report.pidSpace],
        ['far', 'another machine'],
      ]) {
        await redis.client.set(`queuereader:v1:instance:${id}`, JSON.stringify({ ...report, id, pidSpace }));
        await redis.client.zadd('queuereader:v1:instances', Date.now() + 50_000, id);
      }
      await expect.poll(() => fleet.readers()).toMatchObject([{ state: 'silent' }]);
      const waiting = wait(fleet, await fleet.disable('web'));
      await expect
        .poll(() => waiting.told)
        .toBe('near is silent, and its process still exists,far is silent');
      await redis.client.zrem('queuereader:v1:instances', 'near', 'far');
      waiting.told = '';
      await expect.poll(() => waiting.told).toContain('near is silent, and its process still exists');
      await fleet.enable('web');
      expect(await waiting.result).toMatchObject({ still: false, presumedDead: [] });
    },
  );
});
