// Instances on a virtual clock, which share a table that is slow, or away, or has forgotten them.
import { describe, expect, test } from 'vitest';
import { MemorySlots } from '../../../src/control/slots/memory-slots.js';
import { Concurrency, Retry } from '../../../src/index.js';
import { VirtualClock } from '../../../src/testing/virtual-clock.js';
import { Model } from '../model.js';
import { byKey, Upstream } from './support.js';

async function fleetOf(count, decorators, options = {}) {
  const clock = new VirtualClock(() => false);
  const fleet = {
    clock,
    upstream: new Upstream(),
    models: [],
    aborted: [],
    redisMs: 1,
    exchanges: 0,
    held: new Set(),
  };
  let tables = new MemorySlots(() => clock.now());
  const open = (model, name) => {
    let [from, table] = [tables, tables.open(name)];
    return {
      get id() {
        return table.id;
      },
      leaseMs: 20_000,
      instances: () => count,
      leave: () => table.leave(),
      async exchange(limit, claims) {
        if (model.cutOff) return undefined;
        if (from !== tables) [from, table] = [tables, tables.open(name)];
        fleet.exchanges += 1;
        for (const { key, wanted } of claims) fleet.held[wanted > 0 ? 'add' : 'delete'](key);
        const answer = await table.exchange(limit, claims);
        await model.sleep(fleet.redisMs);
        return model.cutOff ? undefined : answer;
      },
    };
  };
  for (let at = 0; at < count; at++) {
    const handle = ({ key, ms }, ctx) => {
      ctx.signal.addEventListener('abort', () => fleet.aborted.push(ctx.signal.reason.code));
      return fleet.upstream.call(key === undefined ? [] : [key], () => model.sleep(ms));
    };
    const model = Object.assign(new Model(handle, decorators, options), { clock });
    model.control.slots = { open: (name) => open(model, name) };
    await model.start();
    fleet.models.push(model);
  }
  return Object.assign(fleet, {
    publish: (each, job) => fleet.models.forEach((model) => model.publishMany(each, job)),
    finished: () => fleet.models.reduce((sum, { counts }) => sum + counts.finished, 0),
    setAway: (away) => fleet.models.forEach((model) => (model.cutOff = away)),
    flush: () => void (tables = new MemorySlots(() => clock.now())),
    atOnce: () => fleet.upstream.now.get('all') ?? 0,
    most: (name = 'all') => fleet.upstream.most.get(name),
    reason: () => fleet.models[0].reader.status().holds[0]?.reason,
  });
}

describe('a limit that is reached', () => {
  test.each([
    [10, 100, 0.95],
    [2, 100, 0.85],
    [1, 30, 0.85],
    [1, 2000, 0.85],
  ])('of %i, with calls of %i ms, is well used and evenly shared', async (limit, ms, used) => {
    const fleet = await fleetOf(3, [Concurrency({ limit })]);
    fleet.publish(1000, (n) => ({ ms: ms - 2 + (n % 5) }));
    await fleet.clock.advance(100 * ms);
    expect(fleet.most()).toBe(limit);
    expect(fleet.finished()).toBeGreaterThan(used * limit * 100);
    for (const { counts } of fleet.models) expect(counts.finished).toBeGreaterThan(fleet.finished() / 5);
  });

  test('goes whole to the one instance that has work, which takes few messages more than it can run', async () => {
    const fleet = await fleetOf(3, [Concurrency({ limit: 6 })]);
    fleet.models[0].publishMany(500, () => ({ ms: 1000 }));
    await fleet.clock.advance(20_500);
    expect([fleet.atOnce(), fleet.models[0].connection.ceiling]).toEqual([6, 18]);
  });

  test('by one key lets the others past, and keeps that key busy', async () => {
    const fleet = await fleetOf(3, [Concurrency({ limit: 1, key: byKey }), Retry({ maxAttempts: 1 })]);
    fleet.publish(333, () => ({ key: 'hot', ms: 30 }));
    fleet.publish(167, (n) => ({ key: `${n % 50}`, ms: 30 }));
    const left = (hot) =>
      fleet.models.flatMap(({ messages }) =>
        messages.filter(({ job, state }) => (job.key === 'hot') === hot && state !== 'finished'),
      ).length;
    const cold = await fleet.models[0].until(() => left(false) === 0, 60_000);
    const hot = await fleet.models[0].until(() => left(true) === 0, 90_000, 500);
    expect(cold).toBeLessThan(3000);
    expect(cold + hot).toBeLessThan(1.4 * 999 * 30);
    expect([fleet.most('hot'), fleet.finished()]).toEqual([1, 1500]);
  });

  test.each([1, 400])('stacked on another starves no one, with Redis %i ms away', async (redisMs) => {
    const fleet = await fleetOf(3, [Concurrency({ limit: 1 }), Concurrency({ limit: 1, key: byKey })]);
    fleet.redisMs = redisMs;
    fleet.publish(10, (n) => ({ key: `${n % 2}`, ms: 50 }));
    const ms = await fleet.models[0].until(() => fleet.finished() === 30, 300_000, 500);
    expect(ms).toBeLessThan(5000 + 150 * redisMs);
    expect(fleet.most()).toBe(1);
  });
});

test('a limit that is not reached costs few exchanges', async () => {
  const fleet = await fleetOf(1, [Concurrency({ limit: 1000 })]);
  fleet.publish(10_000, () => ({ ms: 1 }));
  expect(await fleet.models[0].until(() => fleet.finished() === 10_000, 1000)).toBeLessThan(500);
  expect(fleet.exchanges).toBeLessThan(20);
});

test.each([
  ['a few keys linger', 10, 10],
  ['among very many, those that had one call do not', 2000, 0],
])('the slots of idle keys go back: %s', async (_, keys, lingering) => {
  const fleet = await fleetOf(1, [Concurrency({ limit: 1, key: byKey })], { maxInFlight: 2000 });
  fleet.publish(keys, (n) => ({ key: `${n}`, ms: 1 }));
  await fleet.models[0].until(() => fleet.finished() === keys, 1000, 1);
  await fleet.clock.advance(30);
  expect(fleet.held.size).toBe(lingering);
  await fleet.clock.advance(100);
  expect(fleet.held.size).toBe(0);
});

describe('while Redis is away', () => {
  test('shares round down, also for an instance that had none, and the limit is not passed on its return', async () => {
    const fleet = await fleetOf(3, [Concurrency({ limit: 8 })]);
    fleet.models[0].publishMany(5000, () => ({ ms: 700 }));
    await fleet.clock.advance(2000);
    fleet.setAway(true);
    fleet.publish(1000, () => ({ ms: 700 }));
    await fleet.clock.advance(30_050);
    expect([fleet.atOnce(), fleet.reason()]).toEqual([
      6,
      'Redis is away, so this instance keeps to 2 under the limit of 8 calls at once',
    ]);
    fleet.flush();
    fleet.setAway(false);
    await fleet.clock.advance(5000);
    expect(await fleet.models[0].until(() => fleet.atOnce() === 8, 1000, 10)).toBeLessThan(1000);
    expect([fleet.most(), fleet.aborted]).toEqual([8, []]);
  });

  test('a keyed limit starts nothing and postpones nothing, and aborts its calls before their slots are free', async () => {
    const fleet = await fleetOf(2, [Concurrency({ limit: 1, key: byKey })]);
    fleet.models[0].publish({ key: 'long', ms: 19_000 });
    await fleet.clock.advance(100);
    fleet.setAway(true);
    await fleet.clock.advance(1000);
    fleet.publish(80, (n) => ({ key: `${n}`, ms: 10 }));
    await fleet.clock.advance(12_000);
    expect([fleet.finished(), fleet.models[0].counts.handedBack, fleet.aborted]).toEqual([0, 0, []]);
    expect(fleet.reason()).toBe(
      'Redis is away, so no call starts under the limit of 1 call at a time for each key',
    );
    await fleet.clock.advance(3000);
    expect(fleet.aborted).toEqual(['SLOT_LOST']);
    fleet.setAway(false);
    await fleet.clock.advance(6000);
    expect(fleet.finished()).toBe(161);
  });

  test("whenUnknown: 'run' holds the limit in each process, and aborts nothing", async () => {
    const fleet = await fleetOf(2, [Concurrency({ limit: 1, key: byKey, whenUnknown: 'run' })]);
    await fleet.clock.advance(100);
    fleet.setAway(true);
    fleet.publish(2, () => ({ key: 'a', ms: 20_000 }));
    await fleet.clock.advance(42_000);
    expect([fleet.most('a'), fleet.finished(), fleet.aborted]).toEqual([2, 4, []]);
  });
});

test('after a flush, running calls are counted again, and one whose slot was taken meanwhile is aborted', async () => {
  const fleet = await fleetOf(2, [Concurrency({ limit: 1, key: byKey })]);
  const [one, other] = fleet.models;
  for (const key of ['kept', 'taken']) one.publish({ key, ms: 9000 });
  await fleet.clock.advance(100);
  one.cutOff = true;
  fleet.flush();
  other.publish({ key: 'taken', ms: 9000 });
  await fleet.clock.advance(3000);
  one.cutOff = false;
  await fleet.clock.advance(500);
  other.publish({ key: 'kept', ms: 10 });
  await fleet.clock.advance(15_000);
  expect([fleet.most('kept'), fleet.aborted, fleet.finished()]).toEqual([1, ['SLOT_LOST'], 4]);
});

test('a drained instance keeps the slot of a call that it gave up on, until that settles', async () => {
  const fleet = await fleetOf(2, [Concurrency({ limit: 1 })]);
  const [one, other] = fleet.models;
  one.publish({ ms: 40_000 });
  await fleet.clock.advance(100);
  other.publish({ ms: 10 });
  await fleet.clock.runUntil(one.reader.drain(100));
  await fleet.clock.advance(41_000);
  expect([fleet.most(), other.counts.finished]).toEqual([1, 1]);
});
