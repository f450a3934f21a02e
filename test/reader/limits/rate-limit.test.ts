import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { Batch, RateLimit } from '../../../src/index.js';
import { Model } from '../model.js';
import { handlerOf, ID, kit } from '../support.js';
import { busiestSpan, seedRandom } from './support.js';

seedRandom();

const cost = ({ pages }) => pages;
const key = ({ customer }) => customer;
const pagesOf = ({ jobs }) => jobs.reduce((sum, { pages }) => sum + pages, 0);
const runOut = (model, most) =>
  model.until(() => model.messages.every(({ state }) => state === 'finished'), most, 250);

describe('cost', () => {
  it('never lets a window hold more than the limit, and leaves no message behind', async () => {
    const pages = fc.array(fc.constantFrom(0, 1, 1, 1, 3, 40, 100), { minLength: 10, maxLength: 40 });
    const options = fc.constantFrom({}, { key }, { whenLimited: 'requeue' }, { pool: 'api' });
    const property = fc.asyncProperty(pages, options, fc.boolean(), async (pages, options, batched) => {
      const batch = batched ? [Batch({ size: 4, wait: '50ms' })] : [];
      const model = await Model.start(() => {}, [
        RateLimit({ limit: 100, per: '1s', cost, ...options }),
        ...batch,
      ]);
      model.publishMany(pages.length, (at) => ({ pages: pages[at], customer: 'one' }));
      expect(await runOut(model, 60_000)).toBeLessThan(60_000);
      expect(busiestSpan(model.calls, 980, pagesOf)).toBeLessThanOrEqual(100);
      expect(model.counts.finished).toBe(pages.length);
    });
    await fc.assert(property, { seed: 15, numRuns: 60 });
  });

  it('uses nearly all of the budget', async () => {
    const model = await Model.start(() => {}, [RateLimit({ limit: 6000, per: '1m', cost })]);
    model.publishMany(4000, (at) => ({ pages: 1 + (at % 9) }));
    await model.clock.advance(180_000);
    expect(model.calls.reduce((sum, call) => sum + pagesOf(call), 0)).toBeGreaterThan(0.94 * 18_000);
  });

  it('drops what does not fit, and not a smaller message that does', async () => {
    const app = await kit(
      handlerOf(vi.fn(), [RateLimit({ limit: 10, per: '1h', cost, whenLimited: 'drop' })]),
    );
    const outcomes = [];
    for (const pages of [7, 5, 2, 2, 1, 0]) outcomes.push((await app.deliver(ID, { pages })).outcome);
    expect(outcomes).toEqual(['finished', 'dropped', 'finished', 'dropped', 'finished', 'finished']);
  });

  it('makes a cost above the limit a permanent error, and one that is no whole number a failure', async () => {
    const app = await kit(handlerOf(vi.fn(), [RateLimit({ limit: 10, per: '1s', cost })]));
    expect(await app.deliver(ID, { pages: 11 })).toMatchObject({
      outcome: 'deadLettered',
      reason: expect.stringContaining('costs 11'),
    });
    for (const pages of [1.5, -1, '2', null]) {
      expect(await app.deliver(ID, { pages })).toMatchObject({
        outcome: 'requeued',
        error: { message: expect.stringContaining('The cost of @RateLimit gave') },
      });
    }
  });

  it("leaves a debt where it is above a pool's limit", async () => {
    const model = await Model.start(() => {}, [RateLimit({ limit: 500, per: '1s', cost, pool: 'api', key })]);
    model.control.pools.join(
      'api',
      { reader: 'other/one', kind: 'keyed', limit: 100, perMs: 1000 },
      () => {},
    );
    model.publish({ pages: 1, customer: 1 });
    await model.clock.advance(10);
    model.publish({ pages: 300, customer: 1 });
    await model.until(() => model.calls.length === 2, 5000);
    model.publish({ pages: 1, customer: 1 });
    await runOut(model, 10_000);
    expect(model.calls.map(({ at }) => Math.round(at / 1000))).toEqual([0, 1, 4]);
  });
});

it('makes calls in a process so blocked that every answer from Redis is late', async () => {
  const model = await Model.start(() => {}, [RateLimit({ limit: 10, per: '1s' })]);
  model.redisMs = 900;
  model.publishMany(5);
  expect(await runOut(model, 30_000)).toBeLessThan(30_000);
});

describe('a pool', () => {
  it.each([
    ['messages', undefined, []],
    ['costs', cost, []],
    ['batches', undefined, [Batch({ size: 5, wait: '10ms' })]],
  ])('is shared by three busy readers, and nearly all used: %s', async (_, cost, more) => {
    const decorators = [RateLimit({ limit: 100, per: '1s', pool: 'api', cost }), ...more];
    const models = ['a', 'b', 'c'].map((channel) => new Model(() => {}, decorators, { channel }));
    const { clock, control } = models[0];
    for (const model of models) {
      await Object.assign(model, { clock, control }).start();
      model.publishMany(1500, (at) => ({ pages: cost ? 1 + (at % 5) : 1 }));
    }
    await clock.advance(20_000);
    const used = models.map(({ calls }) => calls.reduce((sum, call) => sum + pagesOf(call), 0));
    expect(
      busiestSpan(
        models.flatMap(({ calls }) => calls),
        980,
        pagesOf,
      ),
    ).toBeLessThanOrEqual(100);
    expect(used[0] + used[1] + used[2], used.join()).toBeGreaterThan(0.94 * 2000);
    expect(Math.min(...used), used.join()).toBeGreaterThan(400);
  });
});

describe('stacked limits', () => {
  it('all hold, and a hot key does not slow the others', async () => {
    const model = await Model.start(() => {}, [
      RateLimit({ limit: 40, per: '1s' }),
      RateLimit({ limit: 5, per: '1s', key }),
    ]);
    model.publishMany(300, () => ({ customer: 'hot' }));
    model.publishMany(300, (at) => ({ customer: at % 50 }));
    const of = (hot) => model.calls.filter(({ jobs }) => (jobs[0].customer === 'hot') === hot);
    expect(await model.until(() => of(false).length === 300, 60_000, 250)).toBeLessThan(11_000);
    expect(await runOut(model, 120_000)).toBeLessThan(60_000);
    expect(busiestSpan(model.calls, 980)).toBeLessThanOrEqual(40);
    expect(busiestSpan(of(true), 980)).toBe(5);
  });

  it.each([
    [
      'two paced ones',
      [
        { limit: 1, per: '1s' },
        { limit: 1, per: '1300ms' },
      ],
      1300,
    ],
    [
      'two of one period',
      [
        { limit: 1, per: '1s', key: ({ id }) => id % 2 },
        { limit: 1, per: '1s', key: () => 0 },
      ],
      1000,
    ],
    [
      'two in one pool',
      [
        { limit: 1, per: '1s', pool: 'api' },
        { limit: 60, per: '1m', pool: 'api' },
      ],
      1000,
    ],
  ])('%s do not waste each other’s tokens', async (_, limits, gap) => {
    const model = await Model.start(
      () => {},
      limits.map((each) => RateLimit(each)),
    );
    model.publishMany(20);
    expect(await runOut(model, 120_000)).toBeLessThan(20 * gap * 1.15);
    expect(busiestSpan(model.calls, gap - 20)).toBe(1);
  });

  it('count a token from when it is used, where it had to wait for another', async () => {
    const model = await Model.start(() => {}, [
      RateLimit({ limit: 1, per: '1s', key }),
      RateLimit({ limit: 10, per: '1s' }),
    ]);
    model.publishMany(60, (at) => ({ customer: at % 12 }));
    await runOut(model, 60_000);
    for (let customer = 0; customer < 12; customer++)
      expect(
        busiestSpan(
          model.calls.filter(({ jobs }) => jobs[0].customer === customer),
          980,
        ),
      ).toBe(1);
    expect(model.counts.finished).toBe(60);
  });
});

it.each([
  [{ cost: 5 }, /cost is 5, which is not a function/],
  [{ pool: '' }, /pool is ""/],
])('%j stops the start', (options, message) =>
  expect(kit(handlerOf(vi.fn(), [RateLimit({ limit: 1, per: '1s', ...options })]))).rejects.toThrow(message),
);
