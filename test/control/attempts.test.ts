import pino from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { RedisAttempts } from '../../src/control/attempts/redis-attempts.js';
import { Keys } from '../../src/control/keys.js';
import { RedisFeatures } from '../../src/control/redis/features.js';
import { RedisLink } from '../../src/control/redis/link.js';
import { spawnRedis } from '../support/redis.js';

const KEY = 'queuereader:v1:attempts:jobs/work';

async function open(redis, most) {
  const keys = new Keys('queuereader:');
  const features = new RedisFeatures(new RedisLink(redis.url), pino({ level: 'silent' }), 20_000, keys);
  onTestFinished(() => features.close());
  const attempts = new RedisAttempts(features, keys, most);
  await expect.poll(() => attempts.read('jobs/work', 'none')).toMatchObject({ shared: true });
  return attempts;
}

it("adds up every instance's answers, until the message ends", async () => {
  const redis = await spawnRedis();
  const [one, other] = await Promise.all([open(redis), open(redis)]);
  await one.add('jobs/work', 'a', { answers: 1, waits: 1 });
  await other.add('jobs/work', 'a', { answers: 1, failures: 1 });
  expect(await one.read('jobs/work', 'a')).toMatchObject({ answers: 2, waits: 1, failures: 1, marks: 0 });
  expect(await redis.client.pttl(KEY)).toBeGreaterThan(6 * 24 * 3_600_000);
  await other.forget('jobs/work', 'a');
  expect(await redis.client.exists(KEY)).toBe(0);
});

it('keeps apart the messages of two nodes with one --node-id', async () => {
  const attempts = await open(await spawnRedis());
  await attempts.add('jobs/work', 'a#1', { failures: 1 });
  await attempts.add('jobs/work', 'a#2', { failures: 2 });
  await attempts.forget('jobs/work', 'a#1');
  expect(await attempts.read('jobs/work', 'a#1')).toMatchObject({ failures: 0 });
  expect(await attempts.read('jobs/work', 'a#2')).toMatchObject({ failures: 2 });
});

it('keeps no more records than its limit', async () => {
  const redis = await spawnRedis();
  const attempts = await open(redis, 200);
  await Promise.all(
    Array.from({ length: 2000 }, (_, n) => attempts.add('jobs/work', `${n}`, { answers: 1 })),
  );
  expect(await redis.client.hlen(KEY)).toBeLessThanOrEqual(210);
  expect(await attempts.read('jobs/work', '1999')).toMatchObject({ answers: 1 });
});

it('keeps in the process what Redis misses', async () => {
  const redis = await spawnRedis();
  const attempts = await open(redis);
  await redis.stop('SIGKILL');
  await attempts.add('jobs/work', 'a', { answers: 1, waits: 1 });
  expect(await attempts.read('jobs/work', 'a')).toMatchObject({ waits: 1, shared: false });
});
