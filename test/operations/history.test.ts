import { describe, expect, test } from 'vitest';
import { spawnRedis } from '../support/redis.js';
import { openFleet, startInstance } from '../control/support.js';

test('keeps the last 1,000 acts, newest first, and passes over what is no act', async () => {
  const redis = await spawnRedis();
  const { history } = await openFleet(redis.url);
  await Promise.all(
    Array.from({ length: 1005 }, (_, n) => history.record({ action: 'purge', name: `t/${n}` })),
  );
  expect(await redis.client.llen('queuereader:v1:history')).toBe(1000);
  await history.record({ action: 'replay', name: 't/c', by: 'kim', reason: 'x'.repeat(9000) });
  await redis.client.lpush('queuereader:v1:history', 'junk');
  const acts = await history.list();
  expect(acts[0]).toMatchObject({ action: 'replay', by: 'kim', reason: 'x'.repeat(500) });
  expect([acts.length, acts[1].name, acts.at(-1).name]).toEqual([999, 't/1004', 't/7']);
});

test('a change that a later command has overtaken is not recorded after that command', async () => {
  const redis = await spawnRedis();
  const fleet = await openFleet(redis.url);
  const { toggles } = await fleet.disable('clicks/count', { by: 'lee' });
  const noticed = { at: Date.now(), action: 'enable', name: 'clicks/count' };
  await fleet.history.recordChange(
    toggles[0].key,
    (value) => value === undefined,
    () => noticed,
  );
  expect(await fleet.history.list()).toMatchObject([{ by: 'lee' }]);
});

describe('what instances notice', () => {
  const KEY = 'queuereader:toggle:clicks/count';
  async function setUp() {
    const redis = await spawnRedis();
    const [fleet, ...instances] = await Promise.all([
      openFleet(redis.url),
      ...[1, 2, 3].map(() => startInstance(redis.url)),
    ]);
    return {
      redis,
      fleet,
      acts: async () =>
        (await fleet.history.list()).map(({ action, by, detail }) => `${action} ${by ?? detail}`).reverse(),
      async logged(line) {
        for (const { control } of instances)
          await expect.poll(control.text).toContain(`clicks/count was ${line}`);
      },
    };
  }

  test('a change by hand is recorded once, and a command is not recorded again', async () => {
    const { redis, fleet, acts, logged } = await setUp();
    await fleet.disable('clicks/count', { by: 'kim', reason: 'failover' });
    await logged('disabled by kim: failover');
    await redis.client.del(KEY);
    await logged('enabled: the key expired or was changed by hand');
    await redis.client.set(KEY, 'off');
    await logged('disabled: the key was set by hand');
    // Kim's note is still there, and is not about this.
    expect((await fleet.readers())[0].disabledBy).toEqual([{ key: KEY, at: expect.any(Number) }]);
    await fleet.enable('clicks/count', { by: 'lee' });
    await logged('enabled by lee');
    expect(await acts()).toEqual([
      'disable kim',
      'enable the key expired or was changed by hand',
      'disable the key was set by hand',
      'enable lee',
    ]);
  });

  test('a toggle that runs out is told from one that Redis loses', async () => {
    const { redis, fleet, acts, logged } = await setUp();
    await fleet.disable('clicks/count', { by: 'kim', forMs: 1000 });
    await expect.poll(acts).toEqual(['disable kim', 'enable its time ran out']);
    await fleet.disable('clicks/count', { by: 'lee' });
    await logged('disabled by lee');
    await redis.client.flushall();
    await expect.poll(acts).toEqual(['enable Redis lost the key, or it was deleted by hand']);
  });
});
