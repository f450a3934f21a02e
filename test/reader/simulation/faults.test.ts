// Single faults, each with the figure that it may cost. bench/suites/faults.js plays most of them with real processes.
import { describe, expect, it } from 'vitest';
import { Batch, Concurrency, Fair, RateLimit, Retry } from '../../../src/index.js';
import { Fleet } from './fleet.js';

const byKey = (job) => job.key;
const start = (decorators, { instances, ...options } = {}) =>
  Fleet.start({ jobs: { decorators, ...options } }, { instances });

describe('Redis costs no message', () => {
  const retry = Retry({ maxAttempts: 5, delay: '100ms' });

  it.each([
    ['slots', Concurrency({ limit: 100, key: byKey })],
    ['a rate', RateLimit({ limit: 1000, per: '1s', key: byKey })],
  ])('when it is down for 8 s, under %s by key', async (_, limit) => {
    const fleet = await start([retry, limit]);
    const job = (n) => ({ key: n % 20, ms: 20, failures: Number(n % 10 === 0) });
    fleet.publish(150, job);
    await fleet.advance(30);
    fleet.stopRedis(8000);
    fleet.publish(150, job);
    expect(await fleet.drained(60_000)).toBeLessThan(8000 + 20_000);
    expect(fleet.deadLetters).toEqual([]);
  });

  it.each([
    ['is frozen', (fleet) => fleet.freezeRedis(2000)],
    ['forgets', (fleet) => fleet.redis.forget()],
    [
      'forgets, and is read-only for an instance that starts',
      (fleet) => (fleet.kill(0), fleet.demoteRedis(10_000), fleet.redis.forget()),
    ],
  ])('when it %s, after 45 slowDowns', async (_, fault) => {
    const fleet = await start([retry], { instances: 1 });
    const [message] = fleet.publish(1, () => ({ slowDowns: 45, failures: 4 }));
    await fleet.until(() => message.answers.length === 45, 60_000, 10);
    await fault(fleet);
    await fleet.drained(60_000);
    expect(message).toMatchObject({ handled: true, runs: 50 });
  });

  it.each([
    ['its instances', () => {}],
    ['instances that start meanwhile', (fleet) => [0, 1].forEach((at) => fleet.restart(at))],
  ])('when it is read-only for a minute under %s, while messages wait for their key', async (_, more) => {
    const limit = Concurrency({ limit: 1, key: byKey, whenUnknown: 'run' });
    const fleet = await start([Retry({ maxAttempts: 2, delay: '100ms' }), limit], { instances: 2 });
    fleet.publish(300, (n) => ({ key: 'hot', ms: 400, failures: Number(n % 3 === 0) }));
    await fleet.advance(3000);
    fleet.demoteRedis(60_000);
    more(fleet);
    await fleet.advance(61_000);
    expect(fleet.messages.filter(({ handled }) => handled).length).toBeGreaterThan(100);
    expect(fleet.deadLetters).toEqual([]);
  });

  it.each([
    ['a call', []],
    ['a batch', [Batch({ size: 2, wait: '10ms' })]],
  ])('when %s loses its slot, and throws for it', async (_, more) => {
    const limit = Concurrency({ limit: 1, key: byKey });
    const fleet = await start([Retry({ maxAttempts: 1 }), limit, ...more], { instances: 1 });
    const messages = fleet.publish(2, (key) => ({ key, ms: 18_000, heeds: true }));
    await fleet.advance(1000);
    fleet.stopRedis(20_000);
    await fleet.drained(60_000);
    expect(messages).toMatchObject([1, 2].map(() => ({ handled: true, runs: 2 })));
    expect(fleet.status().counts).toMatchObject({ failed: 0, deadLettered: 0 });
  });

  it.each([
    ['from the start', 0],
    ['after it has taken records', 1000],
  ])('and one that always fails ends on a Redis that stays read-only %s', async (_, afterMs) => {
    const fleet = await start([Retry({ maxAttempts: 5, delay: '1s', maxDelay: '5s' })]);
    fleet.time.world.after(afterMs, () => (fleet.redis.readOnly = true));
    fleet.publish(1, () => ({ failures: 1000 }));
    await fleet.drained(200_000);
    expect(fleet.deadLetters).toHaveLength(1);
  });
});

describe('limits together', () => {
  const two = Concurrency({ limit: 2 });

  it.each([
    ['2 at once and 3 a second', [two, RateLimit({ limit: 3, per: '1s' })], 3],
    ['2 at once and 8 a second', [two, RateLimit({ limit: 8, per: '1s' })], 5],
    ['a throttle with both numbers', [], 3, '3/s 2'],
  ])('reach 90% of the lower with Redis 20 ms away: %s', async (_, decorators, lower, throttle) => {
    const fleet = await start(decorators, { instances: 4 });
    fleet.redis.lagMs = 20;
    if (throttle) await fleet.redis.call('SET', 'throttle:jobs/work', throttle);
    await fleet.advance(1000);
    fleet.publish(200, () => ({ ms: 400 }));
    await fleet.advance(2000);
    const before = fleet.calls.length;
    await fleet.advance(20_000);
    expect((fleet.calls.length - before) / 20 / lower).toBeGreaterThan(0.9);
  });
});

it('saves up no tokens in an outage while it waits for a slot', async () => {
  const fleet = await start(
    [Concurrency({ limit: 6 }), RateLimit({ limit: 2, per: '1s', key: () => 'hot' })],
    { instances: 2 },
  );
  fleet.stopRedis(15_000);
  fleet.publish(40);
  await fleet.advance(14_000);
  const [{ at: first }] = fleet.calls;
  expect(fleet.calls.filter(({ at }) => at < first + 750).length).toBeLessThanOrEqual(2);
});

describe.each([
  ['down', (fleet, ms) => fleet.stopRedis(ms)],
  ['read-only', (fleet, ms) => fleet.demoteRedis(ms)],
])('an instance that starts while Redis is %s', (_, fault) => {
  it.each([
    ['beside two that keep to their shares', 3, 3],
    ['alone', 1, 1],
  ])('makes one call at a time, %s', async (_, instances, inOutage) => {
    const fleet = await start([Concurrency({ limit: 4 })], { instances });
    let most = 0;
    fleet.onCall = () => (most = Math.max(most, fleet.running.size));
    fleet.publish(1000, () => ({ ms: 210 }));
    await fleet.advance(3000);
    fault(fleet, 20_000);
    fleet.kill(0);
    await fleet.advance(18_000);
    expect(fleet.running.size).toBe(inOutage);
    await fleet.until(() => fleet.running.size === 4, 10_000, 10);
    expect(most).toBe(4);
  });
});

it('counts an instance that it met between two outages', async () => {
  const fleet = await start([Concurrency({ limit: 6 })]);
  fleet.restart(2, 8000);
  fleet.publish(3000, () => ({ ms: 210 }));
  await fleet.advance(7000);
  fleet.stopRedis(4000);
  await fleet.redis.forget();
  await fleet.advance(5400);
  fleet.stopRedis(16_000);
  await fleet.advance(13_000);
  expect(fleet.running.size).toBeLessThanOrEqual(6);
});

it.each([undefined, 'api'])(
  'keeps to its share when Redis forgets, is back for a moment, and goes again (pool: %s)',
  async (pool) => {
    const fleet = await start([RateLimit({ limit: 9, per: '1s', key: () => 'hot', pool })]);
    await fleet.redis.forget();
    await fleet.advance(1000);
    fleet.stopRedis(10_000);
    fleet.publish(100);
    await fleet.advance(1900);
    expect(fleet.calls).toHaveLength(9);
  },
);

describe('a key that is postponed', () => {
  it("goes at its own pace, and not at a slow key's", async () => {
    const fleet = await start([Concurrency({ limit: 1, key: byKey })], { instances: 2 });
    fleet.publish(1, () => ({ key: 'slow', ms: 5000 }));
    await fleet.drained(10_000);
    fleet.publish(300, () => ({ key: 'quick', ms: 20 }));
    expect(await fleet.drained(60_000)).toBeLessThan(14_000);
  });

  it('counts once against maxPostponed, however often it comes back', async () => {
    const options = { instances: 2, maxPostponed: 1000, maxInFlight: 20 };
    const fleet = await start([Concurrency({ limit: 1, key: byKey })], options);
    fleet.publish(750, () => ({ key: 'hot', ms: 100 }));
    await fleet.advance(3500);
    const [cold] = fleet.publish(1, () => ({ key: 'cold' }));
    expect(await fleet.until(() => cold.handled, 10_000)).toBeLessThan(500);
  });

  it.each([
    ['is down', (fleet) => fleet.stopRedis(15_000)],
    ['forgets', (fleet) => fleet.redis.forget()],
  ])('stays within maxPostponed when Redis %s', async (_, fault) => {
    const fleet = await start([RateLimit({ limit: 5, per: '1s', key: byKey })], { maxPostponed: 300 });
    for (const at of [1, 2]) fleet.instances[at].readers.jobs.setPaused(true);
    fleet.publish(2000, () => ({ key: 'hot' }));
    await fleet.advance(4000);
    for (const at of [1, 2]) fleet.instances[at].readers.jobs.setPaused(false);
    await fleet.advance(2130);
    await fault(fleet);
    await fleet.advance(20_000);
    expect(fleet.channels.jobs.mostDeferred).toBeLessThanOrEqual(300);
  });

  it('holds no other back after two restarts', async () => {
    const fleet = await start([RateLimit({ limit: 5, per: '1s', key: byKey })], {
      instances: 1,
      maxPostponed: 300,
    });
    fleet.publish(200, () => ({ key: 'hot' }));
    for (const fault of ['restart', 'kill']) {
      await fleet.advance(4000);
      fleet[fault](0);
    }
    await fleet.advance(4000);
    fleet.publish(110, () => ({ key: 'hot' }));
    const [cold] = fleet.publish(1, () => ({ key: 'cold' }));
    expect(await fleet.until(() => cold.handled, 10_000)).toBeLessThan(500);
  });
});

it('loses nothing to kills in the middle of moves, and lets a small key past the flood', async () => {
  const fleet = await start([Fair({ key: byKey }), RateLimit({ limit: 20, per: '1s' })], {
    instances: 2,
    maxInFlight: 20,
  });
  const flood = fleet.publish(400, () => ({ key: 'flood' }));
  const isMoving = ({ state, copies }) => state === 'flying' && copies.length > 0;
  for (const at of [0, 1]) {
    expect(await fleet.until(() => flood.some(isMoving), 10_000, 10)).toBeLessThan(10_000);
    fleet.kill(at);
    await fleet.advance(31);
  }
  const small = fleet.publish(4, () => ({ key: 'small' }));
  expect(await fleet.until(() => small.every(({ handled }) => handled), 20_000)).toBeLessThan(5000);
  await fleet.drained(60_000);
  expect(flood.filter(({ handled }) => !handled)).toEqual([]);
  expect(flood.flatMap(({ copies }) => copies).length).toBeLessThan(2 * flood.length);
});

describe('suspects', () => {
  it('that are innocent cost their reader little, and another nothing', async () => {
    const fleet = await Fleet.start(
      { jobs: { decorators: [] }, mails: { decorators: [] } },
      { instances: 1 },
    );
    fleet.publish(100, () => ({ ms: 3000 }));
    for (let kills = 0; kills < 3; kills++) {
      await fleet.until(() => fleet.running.size > 0, 10_000);
      fleet.kill(0);
    }
    await fleet.advance(2000);
    fleet.publish(500, () => ({ ms: 3000 }));
    await fleet.advance(5000);
    const [mail] = fleet.publish(1, undefined, 'mails');
    expect(await fleet.until(() => mail.handled, 10_000)).toBeLessThanOrEqual(100);
    await fleet.advance(35_000);
    expect(fleet.messages.filter(({ handled }) => handled).length).toBeGreaterThan(550);
    expect(fleet.deadLetters).toEqual([]);
  });

  it.each([
    ['at once', 10, 99, 1000, '60s'],
    ['past its timeout', 7, 0, 3000, '1500ms'],
  ])('that kill %s end alone within %i starts', async (_, starts, neighbours, ms, timeout) => {
    const fleet = await start([], { instances: 1, timeout });
    const [fatal] = fleet.publish(1, () => ({ ms, kills: true }));
    fleet.publish(neighbours, () => ({ ms: 3000 }));
    expect(await fleet.drained(300_000)).toBeLessThan(300_000);
    expect(fleet.deadLetters).toEqual([fatal]);
    expect(fatal.runs + 1).toBeLessThanOrEqual(starts);
  });
});

it('goes by the limit in force when calls hang', async () => {
  const fleet = await start([Concurrency({ limit: 2 })], { timeout: '1s' });
  fleet.publish(20, () => ({ ms: 1e9 }));
  await fleet.advance(10_000);
  const hung = [0, 1, 2].map((at) => fleet.status(at)).filter(({ stuck }) => stuck > 0);
  expect(hung.reduce((sum, { stuck }) => sum + stuck, 0)).toBe(2);
  for (const { stuck, callLimit } of hung) expect(callLimit).toBe(stuck);
  fleet.stopRedis(5000);
  await fleet.advance(3000);
  for (const { stuck, callLimit } of [0, 1, 2].map((at) => fleet.status(at)))
    expect(callLimit).toBe(stuck || 2);
});

it('calls a message again soon after its call has ended, long past its timeout', async () => {
  const fleet = await start([Retry({ maxDelay: '1s' })], { instances: 1, timeout: '1s' });
  const [message] = fleet.publish(1, () => ({ ms: 70_000 }));
  await fleet.advance(70_000);
  expect(await fleet.until(() => message.runs === 2, 90_000, 500)).toBeLessThan(15_000);
});

it("counts attempts on when nsqd's count wraps", async () => {
  const fleet = await start([Retry({ maxAttempts: 3, delay: '10ms' })], { instances: 1 });
  const [message] = fleet.publish(1, () => ({ failures: 1000 }));
  await fleet.until(() => message.answers.length > 0, 1000, 1);
  await fleet.advance(3);
  // As if it had waited that often.
  const key = 'v1:attempts:jobs/work';
  await fleet.redis.call('HSET', key, ...(await fleet.redis.call('HKEYS', key)), '65534 65534');
  message.attempts = 65_534;
  await fleet.drained(10_000);
  // The delivery that nsqd numbers 1 again looks like a first one, and spends no attempt.
  expect(message).toMatchObject({ runs: 5, deadLettered: 'failed on attempt 3 of 3' });
});

it('sends Redis few commands for many idle readers', async () => {
  const decorators = (at) => [
    Concurrency({ limit: 5 }),
    RateLimit({ limit: 9, per: '1s', pool: `api${at % 5}` }),
  ];
  const readers = Array.from({ length: 50 }, (_, at) => [`jobs${at}`, { decorators: decorators(at) }]);
  const fleet = await Fleet.start(Object.fromEntries(readers), { instances: 1 });
  fleet.redis.commands = 0;
  await fleet.advance(5000);
  expect(fleet.redis.commands / 5).toBeLessThanOrEqual(40);
});
