import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort, launch, ROOT } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { isRedis6, spawnRedis } from '../support/redis.js';
import { connectedControl, openControl, openFleet, startInstance } from './support.js';

const HOUR = 3_600_000;
const budget = { reader: 'clicks/count', limit: 30, perMs: HOUR, paced: false };

test('a Redis that was never reached leaves the toggle unknown, and is used once it is there', async () => {
  const redis = await spawnRedis();
  await redis.stop();
  const control = openControl(redis.url);
  const watch = control.watchToggles(['key'], () => {});
  expect(await control.take(budget, 1)).toMatchObject({ granted: 0, unsure: true });
  await watch.settled;
  expect(watch.state).toEqual({ disabledBy: [] });
  await expect
    .poll(control.text)
    .toMatch(/Redis at 127.0.0.1:\d+ is unavailable: .*ECONNREFUSED.*Toggles keep/);

  await redis.start();
  await expect.poll(() => watch.state.readAt).toBeDefined();
  await expect.poll(control.text).toContain('Toggles are read from Redis again.');
});

test('while Redis is down the toggle holds, and each instance gets its share of a budget', async () => {
  const redis = await spawnRedis();
  await redis.client.set('queuereader:toggle:web', 'stopped');
  await Promise.all([startInstance(redis.url), startInstance(redis.url)]);
  const { control, watch } = await startInstance(redis.url);
  await redis.stop('SIGKILL');
  await expect.poll(control.text).toContain('Toggles keep their last known state.');
  expect(watch.state.disabledBy).toEqual(['queuereader:toggle:web']);
  await expect.poll(async () => (await control.take({ ...budget, perMs: 100 }, 100)).granted).toBe(10);
});

test('a frozen Redis is waited for once, and dedupe holds across the outage', async () => {
  const redis = await spawnRedis();
  const control = await connectedControl(redis.url, { deadlineMs: 200 });
  redis.process.child.kill('SIGSTOP');
  await (await control.claim('a/b', 'k', HOUR)).finish(HOUR);
  const taking = control.take(budget, 1);
  const timer = new Promise((resolve) => setImmediate(resolve, 'waited'));
  expect(await Promise.race([taking, timer])).toMatchObject({ granted: 0, unsure: true });

  redis.process.child.kill('SIGCONT');
  await expect.poll(() => control.take(budget, 1).then(control.text)).toContain('use Redis again');
  expect(await control.claim('a/b', 'k', HOUR)).toBe('finished');
});

test('an instance goes on reporting itself to a Redis that is too slow for messages to wait for', async () => {
  const redis = await spawnRedis();
  const proxy = await startProxy(`127.0.0.1:${redis.port}`, { replyDelayMs: 100 });
  const { control, status } = await startInstance(`redis://${proxy.address}`, { deadlineMs: 20 });
  const fleet = await openFleet(redis.url);
  expect(await control.take(budget, 1)).toMatchObject({ granted: 0, unsure: true });

  status.counts.finished = 7;
  await expect.poll(async () => (await fleet.instances())[0]?.readers[0].counts.finished).toBe(7);
  expect(control.text()).not.toContain('cannot report itself');
  await expect
    .poll(() => control.problems(status.id))
    .toEqual([expect.stringContaining('no answer in 20 ms')]);
});

test('a link that goes silent is given up for a new one', async () => {
  const redis = await spawnRedis();
  const proxy = await startProxy(`127.0.0.1:${redis.port}`);
  const { status } = await startInstance(`redis://${proxy.address}`);
  proxy.silence();
  await redis.client.set('queuereader:toggle:web', 'stopped');
  await expect.poll(() => proxy.accepted).toBeGreaterThan(2);
  proxy.restore();
  await expect.poll(() => status.state).toBe('disabled');
});

test('after a flush of keys and scripts, readers run and report again', async () => {
  const redis = await spawnRedis();
  await redis.client.set('queuereader:toggle:web', 'stopped');
  const { control, status } = await startInstance(redis.url);
  await control.take(budget, 30);
  await redis.client.multi().flushall().script('FLUSH').exec();
  expect((await control.take(budget, 40)).granted).toBe(30);
  await expect.poll(() => status.state).toBe('running');
  const fleet = await openFleet(redis.url);
  await expect.poll(() => fleet.instances()).toHaveLength(1);
  expect(control.text()).not.toContain('own memory');
});

test('a Redis that is out of memory still switches readers', async () => {
  const redis = await spawnRedis();
  const { control, status } = await startInstance(redis.url);
  await redis.client.set('queuereader:toggle:web', 'stopped');
  await redis.client.config('SET', 'maxmemory', '1');
  await control.take(budget, 1);
  await redis.client.del('queuereader:toggle:clicks/count');
  await expect.poll(() => status.state).toBe('disabled');
  // Redis 6 also refuses the instance's report, if one has been due by now.
  const problems = control
    .problems('clicks/count')
    .filter((problem) => !(isRedis6() && problem.includes('cannot report itself')));
  expect(problems).toEqual([expect.stringMatching(/refuses SET: OOM.*Rate limits/)]);
});

test('a toggle of another type or an unknown word is warned of once, and is a problem until it is mended', async () => {
  const redis = await spawnRedis();
  await redis.client.hset('queuereader:toggle:web', 'a', 'b');
  const { control, status } = await startInstance(redis.url);
  await redis.client.set('queuereader:toggle:clicks/count', 'off');
  await expect.poll(() => status.state).toBe('disabled');
  expect(control.lines.filter(({ key }) => key)).toMatchObject([
    { key: 'queuereader:toggle:web', value: '(not a string)' },
  ]);
  await redis.client.set('queuereader:toggle:clicks/count', 'stoped');
  await expect
    .poll(() => control.problems('clicks/count'))
    .toEqual([
      expect.stringMatching(/count holds "stoped".*still disables the reader/),
      expect.stringMatching(/web is not a string.*does not disable the reader/),
    ]);
  await redis.client.del('queuereader:toggle:clicks/count', 'queuereader:toggle:web');
  await expect.poll(() => control.problems('clicks/count')).toEqual([]);
});

test('all that an instance writes expires and has a version, and it takes its report when it leaves', async () => {
  const redis = await spawnRedis();
  const { control } = await startInstance(redis.url);
  await control.take(budget, 1, 1, 'kim@example.com');
  await control.take({ ...budget, paced: true }, 1);
  await (await control.claim('a/b', 'done', HOUR)).finish(HOUR);
  const lease = await control.claim('a/b', 'a long text', HOUR);
  // The roster is there to outlive the instances.
  const keys = (await redis.client.keys('*')).filter((key) => key !== control.keys.roster);
  expect(keys).toHaveLength(7);
  for (const key of keys) {
    expect(key).toMatch(/^queuereader:v1:/);
    expect(await redis.client.pttl(key)).toBeGreaterThan(0);
  }
  const [leased] = await redis.client.keys('*#*');
  await redis.client.pexpire(leased, 60_000);
  await lease.renew();
  expect(await redis.client.pttl(leased)).toBeGreaterThan(60_000);

  await control.close();
  await expect.poll(() => redis.client.keys('*:instance:*')).toEqual([]);
});

test('the process ends after close, whether Redis is absent, frozen or lost', async () => {
  const [frozen, lost, port] = [await spawnRedis(), await spawnRedis(), await freePort()];
  const absent = ['redis://@', 'redis+cluster://@', 'redis+sentinel://@/main'].map((url) =>
    url.replace('@', `127.0.0.1:${port}`),
  );
  const program = `
    import { once } from 'node:events';
    import pino from 'pino';
    import { createControl } from ${JSON.stringify(join(ROOT, 'dist/control/create-control.js'))};
    const open = (redis) => createControl({ service: 'web', keyPrefix: '', redis, log: pino({ level: 'silent' }) });
    const controls = await Promise.all(${JSON.stringify([frozen.url, lost.url, ...absent])}.map(open));
    await Promise.all(controls.map((control) => control.watchToggles(['key'], () => {})).slice(0, 2).map((watch) => watch.settled));
    console.log('ready');
    await once(process.stdin.resume(), 'end');
    controls.push(...await Promise.all(${JSON.stringify([frozen.url, ...absent])}.map(open)));
    await Promise.all(controls.flatMap((control) => [control.claim('a/b', 'k', 1000), control.close()]));
    console.log('closed');`;
  const child = launch(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT });
  await child.waitFor(/ready/);
  frozen.process.child.kill('SIGSTOP');
  await lost.stop('SIGKILL');
  child.child.stdin.end();
  expect([await child.exited, child.output]).toEqual([0, 'ready\nclosed\n']);
});
