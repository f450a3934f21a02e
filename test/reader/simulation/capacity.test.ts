// Limits that meet. In each case the lower one must be nearly all used.
import { describe, expect, it } from 'vitest';
import { Batch, Concurrency, RateLimit } from '../../../src/index.js';
import { busiestSpan } from '../limits/support.js';
import { Fleet } from './fleet.js';

const perSecond = (limit, more = {}) => RateLimit({ limit, per: '1s', ...more });
const cost = (job) => job.cost;

/** What each topic's calls cost a second, once they have settled down. */
async function ratesOf(fleet, ms = 8000) {
  await fleet.advance(2000);
  const before = fleet.calls.length;
  await fleet.advance(ms);
  const rates = {};
  for (const { topic, job } of fleet.calls.slice(before).flatMap(({ messages }) => messages))
    rates[topic] = (rates[topic] ?? 0) + ((job.cost ?? 1) * 1000) / ms;
  return rates;
}

describe('what a slow member leaves of a pool goes to the other', () => {
  const pooled = () => perSecond(50, { pool: 'api' });

  it.each([
    ['a slot', Concurrency({ limit: 1 }), 1],
    ['a slot, with Redis 20 ms away', Concurrency({ limit: 1 }), 20],
    ['a rate of its own', perSecond(5), 1],
    ["its key's slot", Concurrency({ limit: 1, key: () => 'one' }), 1],
  ])('when it waits for %s', async (_, limit, lagMs) => {
    const fleet = await Fleet.start({
      slow: { decorators: [pooled(), limit] },
      quick: { decorators: [pooled()] },
    });
    fleet.redis.lagMs = lagMs;
    fleet.publish(200, () => ({ ms: 200 }), 'slow');
    fleet.publish(1000, () => ({ ms: 50 }), 'quick');
    const { slow, quick } = await ratesOf(fleet);
    expect(slow).toBeGreaterThan(lagMs > 1 ? 3 : 4);
    expect(slow + quick).toBeGreaterThan(0.9 * 50);
  });

  it.each([1, 3])('of slots, but for one on each of its %i instances', async (instances) => {
    const slots = () => Concurrency({ limit: 16, pool: 'db' });
    const readers = { slow: { decorators: [slots(), perSecond(5)] }, quick: { decorators: [slots()] } };
    const fleet = await Fleet.start(readers, { instances });
    for (const topic of ['slow', 'quick']) fleet.publish(1000, () => ({ ms: 190 }), topic);
    const { slow, quick } = await ratesOf(fleet);
    expect(slow).toBeGreaterThan(4.5);
    expect(quick * 0.19).toBeGreaterThan(0.95 * (16 - 1 - instances));
  });
});

it.each([1, 3])('batches with a cost use their rate and stay large, on %i instances', async (instances) => {
  const decorators = [perSecond(200, { cost }), Batch({ size: 10, wait: '200ms' })];
  const fleet = await Fleet.start({ jobs: { decorators } }, { instances });
  fleet.redis.lagMs = 1;
  fleet.publish(1500, (at) => ({ ms: 100, cost: 1 + (at % 7) }));
  expect((await ratesOf(fleet, 15_000)).jobs).toBeGreaterThan(0.9 * 200);
  expect(fleet.calls.flatMap(({ messages }) => messages).length / fleet.calls.length).toBeGreaterThan(7);
});

it.each([
  [30, 50],
  [30, 200],
  [100, 200],
])('a rate of %i a second is used, and not passed, with Redis %i ms away', async (limit, lagMs) => {
  const fleet = await Fleet.start({ jobs: { decorators: [perSecond(limit)] } }, { instances: 2 });
  fleet.redis.lagMs = lagMs;
  fleet.publish(12 * limit, () => ({ ms: 10 }));
  expect((await ratesOf(fleet)).jobs).toBeGreaterThan(0.9 * limit);
  const times = fleet.calls.map(({ at }) => at);
  expect(Math.min(...times.slice(limit).map((at, before) => at - times[before]))).toBeGreaterThan(950);
});

it.each([1, 30])('a rate just below another is used, with Redis %i ms away', async (lagMs) => {
  const fleet = await Fleet.start({ jobs: { decorators: [perSecond(30)] } });
  await fleet.redis.call('SET', 'throttle:jobs/work', '28/s');
  fleet.redis.lagMs = lagMs;
  fleet.publish(500, () => ({ ms: 20 }));
  expect((await ratesOf(fleet)).jobs).toBeGreaterThan(0.9 * 28);
});

it('uses no tokens that were granted before a freeze', async () => {
  const fleet = await Fleet.start({ jobs: { decorators: [perSecond(100, { cost })] } });
  fleet.redis.lagMs = 250;
  fleet.publish(1500, (at) => ({ ms: 20, cost: [1, 1, 2, 5, 30][at % 5] }));
  for (let round = 0; round < 30; round++) {
    await fleet.advance(1500 + 37 * round);
    fleet.freeze(round % 3, 1000);
  }
  expect(busiestSpan(fleet.calls, 750, ({ messages }) => cost(messages[0].job))).toBeLessThanOrEqual(100);
  expect(fleet.calls.length).toBeGreaterThan(100);
});
