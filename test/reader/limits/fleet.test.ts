// The same readers on real daemons: over one Redis, over a Cluster, and in one process with no Redis.
import { describe, expect, it } from 'vitest';
import { RateLimit, Retry, slowDown, Toggle } from '../../../src/index.js';
import { Service } from '../../../src/nest/service.js';
import { openFleet, spawnCluster } from '../../control/support.js';
import { spawnNsqd } from '../../support/daemons.js';
import { spawnRedis } from '../../support/redis.js';
import { handlerOf, ID, numbered, service } from '../support.js';

const OTHER = 'jobs/other';
const HOUR = { per: '1h', whenLimited: 'drop' };
const customer = ({ n }) => n % 10;

/** Without Redis there is no command, so the operator's acts go straight to the process's own state. */
function inProcess(instances) {
  const control = async () => (await instances[0].app.get(Service).open()).control;
  const toggle = async (name, value) => (await control()).setToggle(`queuereader:toggle:${name}`, value);
  return {
    throttle: async (name, value) => (await control()).throttles.setThrottle(name, value),
    unthrottle: async (name) => (await control()).throttles.setThrottle(name, undefined),
    disable: (name) => toggle(name, 'stopped'),
    async enable(name) {
      for (const held of [name, '#pool:api']) (await control()).slowDowns.lift(held);
      await toggle(name, undefined);
    },
  };
}

describe.each([
  ['one Redis', spawnRedis],
  ['a Cluster', spawnCluster],
  ['no Redis', () => undefined],
])('with %s', (_, spawn) => {
  /** Each of `handlers` is a service of its own, where there is a Redis. */
  async function setUp(...handlers) {
    const [nsqd, redis] = await Promise.all([spawnNsqd(), spawn()]);
    const options = { nsq: { nsqd: [nsqd.tcp] }, redis: redis?.url };
    const groups = redis ? handlers : [[...new Set(handlers)]];
    const instances = await Promise.all(
      groups.map((group, at) => service(group, { ...options, name: `shop${at}` })),
    );
    const statuses = (id) =>
      instances.flatMap(({ readers }) => readers.status().filter((each) => !id || each.id === id));
    const total = (name, id?) => statuses(id).reduce((sum, { counts }) => sum + counts[name], 0);
    const heldBy = (name, id?) => statuses(id).every(({ holds }) => holds.some(({ by }) => by === name));
    return {
      nsqd,
      statuses,
      total,
      heldBy,
      fleet: redis ? await openFleet(redis.url) : inProcess(instances),
    };
  }

  it("shares a pool between services, at its members' lowest limit, by cost and under a stacked limit", async () => {
    const seen = [];
    const handle = (job) => void seen.push(job);
    const pooled = (limit) => RateLimit({ limit, pool: 'mail api {1}', cost: () => 2, ...HOUR });
    const { nsqd, statuses, total } = await setUp(
      handlerOf(handle, [pooled(60), RateLimit({ limit: 1, key: customer, ...HOUR })]),
      handlerOf(handle, [pooled(500)], { channel: 'other' }),
    );
    await expect
      .poll(() => statuses(OTHER)[0].problems)
      .toEqual([
        expect.stringContaining(
          '60 per 1h0m0s that jobs/work sets for the pool "mail api {1}" holds here too',
        ),
      ]);
    await nsqd.publish('jobs', ...numbered(12));
    await expect
      .poll(() => [total('finished', ID), total('dropped', ID), total('finished', OTHER)])
      .toEqual([10, 2, 12]);
  });

  it('holds every member of a pool for one slowDown, until enable lifts it', async () => {
    const handle = ({ n }, { attempts }) =>
      n === 0 && attempts === 1 ? slowDown({ retryAfter: '3600' }) : undefined;
    const pooled = RateLimit({ limit: 1000, per: '1s', pool: 'api' });
    const { nsqd, total, heldBy, fleet, statuses } = await setUp(
      handlerOf(handle, [pooled, Retry({ maxAttempts: 1 })]),
      handlerOf(() => {}, [pooled], { channel: 'other' }),
    );
    await nsqd.publish('jobs', { n: 0 });
    await expect.poll(() => heldBy('slowDown')).toBe(true);
    expect(statuses().map(({ holds }) => holds[0].ceiling)).toEqual([0, 0]);
    await nsqd.publish('jobs', ...numbered(20, 1));
    await fleet.enable(ID);
    await expect
      .poll(() => [total('finished', ID), total('finished', OTHER), total('deadLettered')])
      .toEqual([20, 21, 0]);
  });

  it('holds one key on every instance', async () => {
    const handler = handlerOf(
      ({ n }) => (n === 0 ? slowDown({ for: '1h', perKey: true }) : undefined),
      [RateLimit({ limit: 1000, per: '1s', key: customer })],
    );
    const { nsqd, total, heldBy } = await setUp(handler, handler);
    await nsqd.publish('jobs', { n: 0 });
    await expect.poll(() => heldBy('slowDown')).toBe(true);
    await nsqd.publish('jobs', ...numbered(100, 1));
    await expect.poll(() => [total('finished'), total('handedBack')]).toEqual([90, 10]);
  });

  it('throttles the fleet as one, by rate and by calls, and lets it go again', async () => {
    const calls = { running: 0, most: 0 };
    const handler = handlerOf(async () => {
      calls.most = Math.max(calls.most, ++calls.running);
      await new Promise((resolve) => setTimeout(resolve, 5));
      calls.running -= 1;
    });
    const { nsqd, total, heldBy, fleet, statuses } = await setUp(handler, handler);
    await fleet.throttle(ID, { rate: { limit: 1, perMs: 3_600_000 } });
    await expect.poll(() => heldBy('throttle')).toBe(true);
    await nsqd.publish('jobs', ...numbered(100));
    await expect
      .poll(() => statuses().every(({ holds }) => holds.length > 0) && total('received') > 1)
      .toBe(true);
    await expect.poll(() => total('finished')).toBe(1);
    await fleet.throttle(ID, { concurrency: 2 });
    await expect.poll(() => total('finished')).toBe(100);
    expect(calls.most).toBe(2);
    await fleet.unthrottle(ID);
    await expect.poll(() => statuses().flatMap(({ holds }) => holds)).toEqual([]);
  });

  it('starts a backlog with one call after an enabling', async () => {
    const starts = [];
    const handler = handlerOf(() => void starts.push(performance.now()), [Toggle({ rampUp: '24h' })]);
    const { nsqd, heldBy, fleet } = await setUp(handler, handler);
    await fleet.disable(ID);
    await expect.poll(() => heldBy('toggle')).toBe(true);
    await nsqd.publish('jobs', ...numbered(500));
    const enabledAt = performance.now();
    await fleet.enable(ID);
    await expect.poll(() => heldBy('ramp') && starts.length >= 2).toBe(true);
    expect(starts.length).toBeLessThanOrEqual(2 + (performance.now() - enabledAt) / 1000);
  });
});

it("puts one turn's keys in one script, and a lone limit in the key that it always had", async () => {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const handler = handlerOf(() => {}, [RateLimit({ limit: 1000, per: '1h', key: ({ n }) => n })]);
  const { counts } = await service(handler, { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url });
  await nsqd.publish('jobs', ...numbered(3000));
  await expect.poll(() => counts().finished).toBe(3000);
  const scripts = Number(/cmdstat_evalsha:calls=(\d+)/.exec(await redis.client.info('commandstats'))[1]);
  expect(scripts).toBeLessThan(1000);
  expect(await redis.client.get(`queuereader:v1:window:${ID}:7`)).toMatch(/^\d{13}(\.\d+)? 1$/);
});

it('leases tokens ahead for a key that is far from its limit, and counts only those that it has used', async () => {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const handler = handlerOf(() => {}, [RateLimit({ limit: 2000, key: () => 'one', ...HOUR })], {
    maxInFlight: 1,
  });
  const options = { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url };
  const first = await service(handler, options);
  await nsqd.publish('jobs', ...numbered(500));
  await expect.poll(() => first.counts().finished).toBe(500);
  await first.app.close();
  expect(Number(/cmdstat_evalsha:calls=(\d+)/.exec(await redis.client.info('commandstats'))[1])).toBeLessThan(
    400,
  );
  const { counts } = await service(
    handlerOf(() => {}, [RateLimit({ limit: 2000, key: () => 'one', ...HOUR })]),
    options,
  );
  await nsqd.publish('jobs', ...numbered(1600));
  await expect.poll(counts).toMatchObject({ finished: 1500, dropped: 100 });
});

it("forgets a pool's member a minute after its last report, and keeps limits and throttles while Redis is away", async () => {
  const [nsqd, redis] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const report = (reader, limit, ageMs) => {
    const member = JSON.stringify({ reader, kind: 'whole', limit, perMs: 1000 });
    return redis.client.hset('queuereader:v1:pool:api', member, Date.now() - ageMs, 'not JSON', Date.now());
  };
  await Promise.all([report('gone/long', 1, 60_000), report('gone/lately', 500, 1000)]);
  await redis.client.set('queuereader:throttle:shop', '200/s');
  const handler = handlerOf(() => {}, [RateLimit({ limit: 1000, per: '1s', pool: 'api' })]);
  const { status, counts } = await service(handler, { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url });
  const differ = expect.stringContaining('gone/lately sets');
  await expect.poll(() => status().problems).toEqual([differ]);
  await redis.stop();
  const began = performance.now();
  await nsqd.publish('jobs', ...numbered(400));
  await expect.poll(() => counts().finished).toBe(400);
  expect(performance.now() - began).toBeGreaterThan(1900);
  expect(status().problems).toContainEqual(differ);
  expect(status().holds).toContainEqual(expect.objectContaining({ by: 'throttle' }));
});

it('ramps though the connection for shared state comes back later than the one that reads toggles', async () => {
  const [nsqd, { client, url }] = await Promise.all([spawnNsqd(), spawnRedis()]);
  const [toggle, ramp] = [`queuereader:toggle:${ID}`, `queuereader:v1:ramp:${ID}`];
  await client.set(toggle, 'stopped');
  const { status, counts, lines } = await service(
    handlerOf(() => {}),
    { nsq: { nsqd: [nsqd.tcp] }, redis: url },
  );
  await nsqd.publish('jobs', ...numbered(200));
  const monitor = await client.monitor();
  const address = await new Promise((resolve) =>
    monitor.on('monitor', (_, [command], source) => command === 'evalsha' && resolve(source)),
  );
  monitor.disconnect();
  await client.multi().config('SET', 'maxclients', 1).client('KILL', 'ADDR', address).exec();

  await client.multi().set(ramp, `${Date.now()} 3600000`).del(toggle).exec();
  await expect.poll(() => lines).toContainEqual(expect.objectContaining({ msg: 'Enabled' }));
  await client.config('SET', 'maxclients', 100);
  await expect.poll(() => status().holds).toContainEqual(expect.objectContaining({ by: 'ramp' }));
  await expect.poll(() => counts().finished).toBeGreaterThan(0);
  expect(counts().finished).toBeLessThan(20);
});
