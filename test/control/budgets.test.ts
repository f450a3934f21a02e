import fc from 'fast-check';
import { expect, test } from 'vitest';
import { apply, encode, shareOf, spend, SPEND_LUA } from '../../src/control/budgets/algorithms.js';
import { GIVE_BACK, POSTDATE, TAKE } from '../../src/control/budgets/spending.js';
import { MAX_MEMORY_KEYS } from '../../src/control/expiring.js';
import { MemoryControl } from '../../src/control/memory-control.js';
import { spawnRedis } from '../support/redis.js';

const budgets = fc.record({
  reader: fc.constant('a/b'),
  limit: fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 5000 })),
  perMs: fc.constantFrom(100, 1000, 60_000),
  paced: fc.boolean(),
});
const calls = fc.array(fc.tuple(fc.integer({ min: 0, max: 40 }), fc.integer({ min: 1, max: 8 })), {
  maxLength: 120,
  size: 'max',
});

/** Also those that need several tokens at once, and those that give back or postdate the last grant. */
const anyCalls = fc.array(
  fc
    .tuple(
      fc.nat(40),
      fc.constantFrom(1, 2, 8, 30),
      fc.boolean(),
      fc.constantFrom(TAKE, TAKE, GIVE_BACK, POSTDATE),
    )
    .map(([wait, wanted, whole, action]) => [wait, wanted, whole ? wanted : 1, action]),
  { maxLength: 120, size: 'max' },
);

/** Each call waits some thousandths of the period, then asks for tokens. */
function replay(budget, steps) {
  let [state, now, grantedAt] = [[], 1_700_000_000_000, 0];
  return steps.map(([wait, count, least = 1, action = TAKE]) => {
    now += (wait * budget.perMs) / 1000;
    const spending = { budget, action, count, least, grantedAt };
    const spent = apply(spending, state, now);
    if (spent.granted > 0 || action !== TAKE) ({ state } = spent);
    if (spent.granted > 0) grantedAt = now;
    return { ...spent, now, spending };
  });
}

test('no span of the period gets more than the limit', () => {
  const property = fc.property(budgets, calls, (budget, steps) => {
    const grants = replay(budget, steps);
    for (const { now, state } of grants) {
      const span = grants.filter((grant) => grant.now >= now && grant.now < now + budget.perMs - 0.01);
      expect(span.reduce((sum, { granted }) => sum + granted, 0)).toBeLessThanOrEqual(budget.limit);
      expect(state.length).toBeLessThanOrEqual(132);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('the script in Redis decides as memory does', async () => {
  const { client } = await spawnRedis();
  // The test's clock runs apart from the one that expires keys.
  const script = `local now = tonumber(ARGV[2]) ${SPEND_LUA.replace('math.ceil(keepMs) + 1', '1e7')}`;
  let run = 0;
  const property = fc.asyncProperty(budgets, anyCalls, async (budget, steps) => {
    const [key, grants] = [`budget${run++}`, replay(budget, steps)];
    const replies = grants.map(({ now, spending }) => client.eval(script, 1, key, encode([spending]), now));
    expect((await Promise.all(replies)).map((reply) => reply.slice(1, 3))).toEqual(
      grants.map(({ granted, retryInMs }) => [granted + 0, retryInMs + 0]),
    );
  });
  await fc.assert(property, { seed: 2, numRuns: 40 });
});

test.each([1, 7, 500, 20_000])('a caller that comes back when told gets a rate of %i a second', (limit) => {
  let [state, total] = [[], 0];
  for (let now = 0; now < 20_000;) {
    const spent = spend({ reader: 'a/b', limit, perMs: 1000, paced: true }, state, Infinity, now);
    [state, total, now] = [spent.state, total + spent.granted, now + spent.retryInMs + 3];
  }
  expect(total / 20 / limit).toBeCloseTo(1, 1);
});

test("the instances' shares never add up to more than the whole", () => {
  const property = fc.property(budgets, fc.integer({ min: 1, max: 1000 }), (budget, instances) => {
    const share = shareOf(budget, instances);
    expect((share.limit * instances) / share.perMs).toBeLessThanOrEqual(budget.limit / budget.perMs + 1e-9);
    expect(share.limit).toBeGreaterThanOrEqual(1);
  });
  fc.assert(property, { seed: 3 });
});

test('memory forgets the oldest keys past its limit', async () => {
  const control = new MemoryControl({ keyPrefix: '', now: () => 0 });
  for (let key = 0; key <= MAX_MEMORY_KEYS; key++) void control.claim('a/b', `${key}`, 1000);
  expect(await control.claim('a/b', '1', 1000)).toBe('running');
  expect(await control.claim('a/b', '0', 1000)).toBeTypeOf('object');
});

test('memory lets go of keys that have expired, though nobody asks for them again', async () => {
  let now = 0;
  const control = new MemoryControl({ keyPrefix: '', now: () => now });
  for (; now < 5000; now++) {
    await (await control.claim('a/b', `${now}`, 1000)).finish(100);
    await control.take({ reader: 'a/b', limit: 1, perMs: 100, paced: false }, 1, 1, `${now}`);
  }
  expect([control.marks.entries.size, control.budgets.states.entries.size]).toEqual([100, 100]);
});

test('a renewal extends a lease by its first length', async () => {
  let now = 0;
  const control = new MemoryControl({ keyPrefix: '', now: () => now });
  const lease = await control.claim('a/b', 'k', 1000);
  now = 900;
  await lease.renew();
  now = 1899;
  expect(await control.claim('a/b', 'k', 1000)).toBe('running');
  now = 1900;
  expect(await control.claim('a/b', 'k', 1000)).toBeTypeOf('object');
});
