import { expect, it } from 'vitest';
import { DEFAULT_KEY_PREFIX, Keys } from '../../src/control/keys.js';
import { collect, dead, direct, names, REPLAY } from '../dead-letters/support.js';
import { handlerOf, ID, kit } from '../reader/support.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';
import { backfills, folderWith, lines, nameAt, startDedupingService } from './support.js';

const keys = new Keys(DEFAULT_KEY_PREFIX);

async function start() {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const redisFlag = `--redis=redis://${redis.tcp}`;
  return { nsqd, redis, redisFlag, ...(await backfills(nsqd, redisFlag)) };
}

/** What an instance writes to Redis. Earlier releases have no `features`. */
async function report(redis, id, features) {
  const toggle = { keys: [], disabledBy: [] };
  const idle = { state: 'running', holds: [], toggle, problems: [], running: 0, connections: [] };
  const readers = [{ id: 'clicks/count', ...idle, counts: { failed: 0 }, features }];
  const instance = {
    version: 1,
    service: 'counter',
    id,
    hostname: 'web1',
    pid: 1,
    rates: {},
    toggleReads: {},
  };
  await redis.client.set(keys.instance(id), JSON.stringify({ ...instance, readers }));
  await redis.client.zadd(keys.instances, Date.now() + 600_000, id);
}

it('runs one day of three through a reader that dedupes, and live messages are still deduped', async () => {
  const { nsqd, redis, redisFlag, run } = await start();
  const { handled } = await startDedupingService(nsqd, redis);
  await nsqd.create('clicks', 'other');
  const days = ['01', '02', '03'];
  await nsqd.publish('clicks', ...days.map((id) => ({ id })));
  await expect.poll(handled).toHaveLength(3);
  const folder = folderWith(Object.fromEntries(days.map((id) => [nameAt(`${id}_09`), `{"id":"${id}"}\n`])));
  const day = [folder, '--since=2026-03-02', '--until=2026-03-03'];
  const finished = async (topic, channel) =>
    (await nsqd.channelStats(topic, channel)).clients[0].finish_count;

  expect((await run(day)).stderr).toContain('Warning: clicks/count dedupes');
  await expect.poll(() => finished(REPLAY, 'replay')).toBe(1);
  expect(handled()).toHaveLength(3);

  expect((await run([...day, '--again', '--reason=wrong VAT'])).code).toBe(0);
  await expect.poll(() => handled().slice(3)).toEqual(['02 replayed']);
  expect(await nsqd.channelStats('clicks', 'other')).toMatchObject({ message_count: 3 });
  expect((await runCli(['history', redisFlag])).stdout).toMatch(
    /backfill.*sent 1 message from 1 file.*again/,
  );

  await storeDeadLetters(nsqd, ['{"id":"03"}']);
  expect((await dead('replay', [...direct(nsqd), redisFlag, '--dry-run'])).stderr).toContain('dedupes');
  expect((await dead('replay', [...direct(nsqd), redisFlag, '--again'])).code).toBe(0);
  await nsqd.publish('clicks', { id: '02' }, { id: '04' });
  await expect.poll(() => finished('clicks', 'count')).toBe(5);
  await expect.poll(() => handled().slice(4).sort()).toEqual(['03 replayed', '04 live']);
});

it('the test kit can deliver a message as a replay', async () => {
  const seen: boolean[] = [];
  const app = await kit(handlerOf((_, ctx) => void seen.push(ctx.replayed)));
  await app.deliver(ID, {});
  await app.deliver(ID, {}, { replayed: true });
  expect(seen).toEqual([false, true]);
});

it('is refused unless every instance is known to obey', async () => {
  const { nsqd, redis, redisFlag, run } = await start();
  const again = () => run(['-', '--again'], { input: 'a\n' });
  expect(await again()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No instance of clicks/count'),
  });
  await report(redis, 'new', ['again', 'replay']);
  await report(redis, 'old');
  const refusal = { code: 1, stderr: expect.stringContaining('Nothing was sent: old runs a release') };
  expect(await again()).toMatchObject(refusal);
  await storeDeadLetters(nsqd, ['a']);
  expect(await dead('replay', [...direct(nsqd), redisFlag, '--again'])).toMatchObject(refusal);
  expect(await nsqd.topicStats(REPLAY)).toBeUndefined();
});

it('refuses a reader that reads no replay topic', async () => {
  const { redis, run } = await start();
  await report(redis, 'new', ['again']);
  expect(await run(['-'], { input: 'a\n' })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('reads no replay topic'),
  });
});

it('stops when an instance that is too old joins', async () => {
  const { nsqd, redis, launch } = await start();
  await report(redis, 'new', ['again', 'replay']);
  const bodies = await collect([nsqd]);
  const running = launch([
    folderWith({ [nameAt('02_09')]: lines(names('a', 10_000)) }),
    '--again',
    '--rate=50',
  ]);
  await expect.poll(() => bodies.length).toBeGreaterThan(0);
  await report(redis, 'old');
  expect([await running.exited, running.stderr]).toEqual([
    1,
    expect.stringContaining('Since the start, old runs'),
  ]);
});
