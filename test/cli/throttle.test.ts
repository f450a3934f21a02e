import { expect, test, vi } from 'vitest';
import { startInstance } from '../control/support.js';
import { handlerOf, ID, numbered, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

const KEY = `queuereader:throttle:${ID}`;

async function setUp() {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const env = {
    REDIS_URL: redis.url,
    QUEUEREADER_KEY_PREFIX: '',
    NSQD_TCP_ADDRESSES: '',
    NSQLOOKUPD_HTTP_ADDRESSES: '',
  };
  const start = () => service(handlerOf(vi.fn()), { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url });
  return { nsqd, redis, start, cli: (...args) => runCli(args, { env }) };
}

test('throttle, status and history tell one story', async () => {
  const { redis, start, cli } = await setUp();
  const { status } = await start();
  const flags = [
    '--rate',
    '50/s',
    '--concurrency',
    '5',
    '--for',
    '30m',
    '--reason',
    'lag\x1b[2J',
    '--by',
    'kim',
  ];
  expect(await cli('throttle', ID, ...flags)).toEqual({
    code: 0,
    stdout: `Throttled ${ID} to 50/s and 5 calls at once for 30m0s (key ${KEY}).\n`,
    stderr: '',
  });
  expect([await redis.client.get(KEY), Math.round((await redis.client.ttl(KEY)) / 60)]).toEqual([
    '50/s 5',
    30,
  ]);
  await expect
    .poll(async () => (await cli('status')).stdout.replace(/\s+/g, ' '))
    .toMatch(/50\/s and 5 calls at once, set by kim, for another \w+ \(lag\\x1b\[2J\)/);

  await redis.client.set('queuereader:throttle:shop', '600/m');
  await expect
    .poll(async () => (await cli('history', ID)).stdout)
    .toMatch(/throttle +shop.*to 600\/m; the key was set by hand/);
  expect(await cli('throttle', ID, '--off')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('queuereader throttle shop --off'),
  });
  await redis.client.del('queuereader:throttle:shop');
  await expect.poll(() => status().state).toBe('running');
  await expect
    .poll(async () =>
      (await cli('history')).stdout
        .match(/(?:un)?throttle +\S+/g)
        .join()
        .replace(/ +/g, ' '),
    )
    .toMatch(/^(?=.*unthrottle shop)(?=.*unthrottle jobs\/work)(?:[^,]+,){3}[^,]+$/);
});

test('a value that is not understood keeps the last one, and a refusal names the rule', async () => {
  const { nsqd, redis, start, cli } = await setUp();
  await redis.client.set(KEY, '1/h');
  await nsqd.create('jobs', 'work');
  await nsqd.publish('jobs', ...numbered(50));
  const { status, counts } = await start();
  await redis.client.set(KEY, 'fast');
  await expect
    .poll(() => status().problems)
    .toEqual([expect.stringMatching(/holds "fast".*last value still holds/)]);
  await redis.client.multi().del(KEY).hset(KEY, 'rate', 5).exec();
  await expect.poll(() => status().problems).toEqual([expect.stringContaining('is not a string')]);
  expect(counts().finished).toBe(1);
  await redis.client.del(KEY);
  await expect.poll(() => counts().finished).toBe(50);

  await redis.client.acl('SETUSER', 'operator', 'on', '>secret', '~*', '+@all');
  await redis.client.acl('SETUSER', 'default', 'resetkeys', '~queuereader:toggle:*', '~queuereader:v1:*');
  await expect
    .poll(() => status().problems)
    .toEqual([expect.stringContaining('Add %R~queuereader:throttle:* to')]);
  await expect
    .poll(() =>
      cli('throttle', ID, '--rate', '5/s', '--redis', redis.url.replace('//', '//operator:secret@')),
    )
    .toMatchObject({ code: 3, stderr: expect.stringContaining('is refused its reads') });
});

test('enable --ramp holds for an instance that starts later, and --off ends it', async () => {
  const { nsqd, start, cli } = await setUp();
  await nsqd.create('jobs', 'work');
  await nsqd.publish('jobs', ...numbered(200));
  await cli('disable', ID);
  expect(await cli('enable', ID, '--ramp', '24h')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('ramps up'),
  });
  const { status, counts } = await start();
  await expect.poll(() => counts().finished).toBeGreaterThan(0);
  expect(status().holds).toMatchObject([{ by: 'ramp' }]);
  expect(counts().finished).toBeLessThan(30);
  expect((await cli('throttle', ID, '--off')).stdout).toBe(`Deleted queuereader:v1:ramp:${ID}.\n`);
  await expect.poll(() => counts().finished).toBe(200);
});

test('an instance that is too old is named, and mistakes are refused', async () => {
  const { redis, cli } = await setUp();
  // Its report has no word of throttles.
  await startInstance(redis.url, { id: ID });
  const old = {
    code: 3,
    stderr: expect.stringMatching(new RegExp(`-${process.pid}-\\w+ runs a release .* too old to obey`)),
  };
  const mistakes = [
    [],
    ['--rate', '50'],
    ['--rate', '0/s'],
    ['--concurrency', '0'],
    ['--off', '--rate', '1/s'],
  ];
  const results = await Promise.all(mistakes.map((flags) => cli('throttle', ID, ...flags)));
  expect(results.map(({ code }) => code)).toEqual([2, 2, 2, 2, 2]);
  expect(await cli('enable', ID, '--ramp', '25h')).toMatchObject({ code: 1 });
  expect(await redis.client.keys('*throttle*')).toEqual([]);
  expect(await cli('throttle', 'web', '--rate', '5/s')).toMatchObject(old);
  expect(await cli('enable', ID, '--ramp', '1m')).toMatchObject(old);
  expect(await cli('enable', ID)).toMatchObject({ code: 0 });
});
