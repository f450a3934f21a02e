import { expect, test } from 'vitest';
import { OutageShares, SHORT_OUTAGE_MS } from '../../src/control/budgets/outage-shares.js';
import { Keys } from '../../src/control/keys.js';
import { runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';
import { connectedControl, spawnCluster, startInstance } from './support.js';

const HOUR = 3_600_000;
const budget = { reader: 'a/b', limit: 50, perMs: 24 * HOUR, paced: false };

/** Each stall outlasts the deadline, since the test waits for the fallback before it lets Redis go on. */
async function setUp() {
  const redis = await spawnRedis();
  const [one, other] = await Promise.all([1, 2].map(() => connectedControl(redis.url, { deadlineMs: 1000 })));
  const signal = (name) => () => redis.process.child.kill(name);
  return { one, other, freeze: signal('SIGSTOP'), thaw: signal('SIGCONT') };
}

test('a stall adds nothing to a spent budget, also on an instance that never saw it spent', async () => {
  const { one, other, freeze } = await setUp();
  const paced = { ...budget, paced: true };
  await other.take(budget, 1);
  await Promise.all([one.take(budget, 50), one.take(paced, 50)]);
  freeze();
  const grants = await Promise.all(
    [one, other].flatMap((control) => [budget, paced].map((b) => control.take(b, 50))),
  );
  expect(grants.map(({ granted, unsure }) => [granted, unsure])).toEqual([
    [0, undefined],
    [0, undefined],
    [0, true],
    [0, true],
  ]);
});

test('a stall takes nothing from a budget either', async () => {
  const { one, freeze, thaw } = await setUp();
  freeze();
  expect(await one.take(budget, 20)).toMatchObject({ granted: 0, unsure: true });
  thaw();
  let granted = 0;
  const take = async () => {
    const grant = await one.take(budget, 100);
    granted += grant.granted;
    return grant.unsure;
  };
  await expect.poll(take).toBeUndefined();
  expect(granted).toBe(50);
});

test('what an instance grants while it is refused is taken from the budget afterwards', async () => {
  const redis = await spawnRedis();
  const control = await connectedControl(redis.url);
  // A spent budget needs no write, so Redis goes on answering for it.
  await control.take(budget, 50, 1, 'spent');
  await redis.client.config('SET', 'maxmemory', '1');
  const brief = { ...budget, perMs: 2000 };
  await expect
    .poll(() => control.take(budget, 1, 1, 'spent').then(() => control.take(brief, 40)))
    .toMatchObject({ granted: 40 });
  await redis.client.config('SET', 'maxmemory', '0');
  expect(await control.take(brief, 50)).toMatchObject({ granted: 10 });
});

test('a long outage shares out what was last known to be left', () => {
  let now = 0;
  const shares = new OutageShares(() => now);
  const take = (key) => shares.take(key, budget, 100, { instances: 2, since: 0 });
  shares.learn('part', { left: 20, retryInMs: 0, fullInMs: HOUR });
  shares.learn('spent', { left: 0, retryInMs: 0, fullInMs: HOUR });
  now = SHORT_OUTAGE_MS;
  expect(['part', 'part', 'spent', 'unknown'].map((key) => take(key).granted)).toEqual([10, 0, 0, 25]);
  now = HOUR + 1;
  expect(['part', 'spent'].map((key) => take(key).granted)).toEqual([15, 25]);
});

test('an instance knows a lease of its own whose answer it missed', async () => {
  const redis = await spawnRedis();
  const [one, other] = await Promise.all([1, 2].map(() => connectedControl(redis.url)));
  const lease = await one.claim('a/b', 'k', HOUR);
  await redis.client.acl('SETUSER', 'default', '-del');
  await lease.release();
  expect(await other.claim('a/b', 'k', HOUR)).toBe('running');
  expect(await one.claim('a/b', 'k', HOUR)).toBeTypeOf('object');
  expect(await one.claim('a/b', 'k', HOUR)).toBe('running');
});

test('the others learn how the leases that were taken in a stall ended', async () => {
  const { one, other, freeze, thaw } = await setUp();
  freeze();
  const [failed, done] = await Promise.all(['failed', 'done'].map((key) => one.claim('a/b', key, HOUR)));
  await Promise.all([failed.release(), done.finish(HOUR)]);
  thaw();
  await expect.poll(() => other.claim('a/b', 'done', HOUR)).toBe('finished');
  await expect.poll(() => other.claim('a/b', 'failed', HOUR)).toBeTypeOf('object');
});

test('with the primary that lists the instances down, the others keep their budgets, marks and toggles', async () => {
  const { nodes, url } = await spawnCluster(['--cluster-require-full-coverage', 'no']);
  const keys = new Keys('queuereader:');
  const nodeOf = async (key) => nodes[Math.floor((await nodes[0].client.cluster('KEYSLOT', key)) / 5461.5)];
  const down = await nodeOf(keys.instances);
  const find = async (keyOf, isDown) => {
    for (let n = 0; ; n++) if (((await nodeOf(keyOf(`n${n}`))) === down) === isDown) return `n${n}`;
  };
  const [lost, kept] = await Promise.all(
    [true, false].map((isDown) => find((key) => keys.dedupe('a/b', key), isDown)),
  );
  const keyed = { ...budget, part: await find((part) => keys.budget({ ...budget, part }), false) };
  const service = await find((name) => keys.toggle(name), false);
  const id = `${await find((topic) => keys.toggle(`${topic}/c`), true)}/c`;
  const [{ control, status }, other] = [
    await startInstance(url, { id, service, deadlineMs: 1000 }),
    await connectedControl(url),
  ];
  await (await other.claim('a/b', kept, HOUR)).finish(HOUR);
  await other.take(keyed, 45);

  await down.stop('SIGKILL');
  expect(await control.claim('a/b', lost, HOUR)).toBeTypeOf('object');
  expect(await control.claim('a/b', kept, HOUR)).toBe('finished');
  expect(await control.take(keyed, 50)).toMatchObject({ granted: 5 });
  expect(await runCli(['disable', service, '--redis', url])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Not every instance could be seen'),
  });
  await expect.poll(() => status.state).toBe('disabled');
  await expect
    .poll(() => control.problems('a/b'))
    .toContainEqual(expect.stringContaining(`its node 127.0.0.1:${down.port} are not shared`));
});
