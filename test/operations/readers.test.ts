import { expect, test, vi } from 'vitest';
import { Dedupe, RateLimit, Retry } from '../../src/index.js';
import { handlerOf, ID, numbered, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { openFleet } from '../control/support.js';

async function setUp(decorators, handle = vi.fn()) {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  await nsqd.create('jobs', 'work');
  const options = { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url };
  return { nsqd, redis, ...(await service(handlerOf(handle, decorators), options)) };
}

test.each([
  ['without a key', undefined],
  ['with a key', () => 'one'],
])('a limit that drops, %s, neither gains nor loses a call in a stall', async (_, key) => {
  const { nsqd, redis, counts, lines } = await setUp([
    RateLimit({ limit: 50, per: '24h', whenLimited: 'drop', key }),
  ]);
  await nsqd.publish('jobs', ...numbered(10));
  await expect.poll(() => counts().finished).toBe(10);
  redis.process.child.kill('SIGSTOP');
  await nsqd.publish('jobs', ...numbered(60));
  await expect.poll(() => lines.some(({ msg }) => msg.includes('Rate limits keep'))).toBe(true);
  redis.process.child.kill('SIGCONT');
  await expect.poll(counts).toMatchObject({ finished: 50, dropped: 20 });
});

test('a message that fails in a stall does not wait behind its own lease', async () => {
  const handle = vi.fn().mockResolvedValueOnce(undefined).mockRejectedValueOnce(new Error('once'));
  const { nsqd, redis, counts } = await setUp(
    [Dedupe({ key: ({ n }) => n, window: '1d' }), Retry({ delay: '100ms' })],
    handle,
  );
  await nsqd.publish('jobs', { n: 0 });
  await expect.poll(() => redis.client.get(`queuereader:v1:dedupe:${ID}:0`)).toBe('finished');
  redis.process.child.kill('SIGSTOP');
  await nsqd.publish('jobs', { n: 1 });
  await expect.poll(() => counts().failed).toBe(1);
  redis.process.child.kill('SIGCONT');
  await expect.poll(counts).toMatchObject({ finished: 2, handedBack: 0 });
  await expect.poll(() => redis.client.get(`queuereader:v1:dedupe:${ID}:1`)).toBe('finished');
});

test('an ACL without the newer keys and commands keeps toggles, budgets, dedupe and reports', async () => {
  const handle = vi.fn().mockRejectedValueOnce(new Error('once'));
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const commands = 'get set del eval evalsha time pexpire zadd zcard zcount zrem zremrangebyscore'.split(' ');
  const keys = ['toggle:', 'v1:instance', 'v1:bucket:', 'v1:window:', 'v1:dedupe:'];
  const rules = [...commands.map((name) => `+${name}`), ...keys.map((stem) => `~queuereader:${stem}*`)];
  await redis.client.acl('SETUSER', 'service', 'on', '>secret', ...rules);
  const options = { nsq: { nsqd: nsqd.tcp }, redis: redis.url.replace('//', '//service:secret@') };
  const start = () =>
    service(
      handlerOf(handle, [
        RateLimit({ limit: 6, per: '1d', whenLimited: 'drop' }),
        Dedupe({ key: ({ n }) => n, window: '1d' }),
        Retry({ delay: '100ms' }),
      ]),
      options,
    );
  const first = await start();
  await nsqd.publish('jobs', ...numbered(3));
  await expect.poll(first.counts).toMatchObject({ finished: 3 });
  await first.app.close();

  const { counts, status } = await start();
  await nsqd.publish('jobs', ...numbered(10));
  await expect.poll(counts).toMatchObject({ skipped: 3, finished: 2, dropped: 5 });
  await redis.client.set(`queuereader:toggle:${ID}`, 'stopped');
  await expect.poll(() => status().state).toBe('disabled');
  const fleet = await openFleet(redis.url);
  await expect.poll(() => fleet.readers()).toMatchObject([{ id: ID, state: 'disabled' }]);
});

test("a refusal and a toggle that is not understood show in the reader's status", async () => {
  const { nsqd, redis, status } = await setUp([RateLimit({ limit: 50, per: '1s' })]);
  await redis.client.set(`queuereader:toggle:${ID}`, 'stoped');
  await redis.client.acl('SETUSER', 'default', '-time');
  await nsqd.publish('jobs', {});
  const patterns = [/holds "stoped"/, /Add \+time .*cannot report itself/, /Add \+time .*Rate limits/];
  await expect
    .poll(() => status().problems)
    .toEqual(expect.arrayContaining(patterns.map((pattern) => expect.stringMatching(pattern))));
});
