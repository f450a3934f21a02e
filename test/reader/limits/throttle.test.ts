import { describe, expect, it, vi } from 'vitest';
import { parseThrottle } from '../../../src/control/throttles/value.js';
import { Batch, Concurrency, RateLimit, Toggle } from '../../../src/index.js';
import { Model } from '../model.js';
import { handlerOf, ID, kit } from '../support.js';
import { busiestSpan, countBetween, seedRandom } from './support.js';

seedRandom();

const takes = (ms) => (_, __, model) => model.sleep(ms);
const throttle = (model, text, name = ID) =>
  model.control.throttles.setThrottle(name, text && parseThrottle(text));
const rateOver = async (model, ms) => {
  const before = model.calls.length;
  await model.clock.advance(ms);
  return ((model.calls.length - before) * 1000) / ms;
};

describe("a throttle's value", () => {
  it.each([
    ['50/s', { rate: { limit: 50, perMs: 1000 } }],
    [' 5\n', { concurrency: 5 }],
    ['600/m 5', { rate: { limit: 600, perMs: 60_000 }, concurrency: 5 }],
    ['5  600 / MIN', { rate: { limit: 600, perMs: 60_000 }, concurrency: 5 }],
    ['0.5/s', { rate: { limit: 0.5, perMs: 1000 } }],
    ['10/5s', { rate: { limit: 10, perMs: 5000 } }],
  ])('reads %j', (text, value) => expect(parseThrottle(text)).toEqual(value));

  it.each([
    '',
    'off',
    '0',
    '0/s',
    '-5/s',
    '5/',
    '/s',
    '5/0s',
    '1.5',
    '5 6',
    '1/s 2/s',
    '1e3/s',
    '5/y',
    '9'.repeat(200),
  ])('refuses %j', (text) => expect(parseThrottle(text)).toBeUndefined());
});

describe('a throttle', () => {
  it('slows a reader that has no limit, follows changes, and spends no attempt', async () => {
    const model = await Model.start(takes(100), [], { maxInFlight: 50 });
    model.publishMany(3000);
    expect(await rateOver(model, 1000)).toBeGreaterThan(450);
    throttle(model, '50/s');
    expect(Math.abs((await rateOver(model, 4000)) - 49)).toBeLessThanOrEqual(1);
    throttle(model, '1/h');
    expect(await rateOver(model, 2000)).toBeLessThanOrEqual(0.5);
    throttle(model, '0.5/s');
    expect(await rateOver(model, 20_000)).toBeCloseTo(0.5, 0.8);
    throttle(model, undefined);
    expect(await rateOver(model, 1000)).toBeGreaterThan(450);
    expect(model.reader.status()).toMatchObject({ holds: [], counts: { requeued: 0, handedBack: 0 } });
  });

  it('counts the calls that were running before it', async () => {
    let most = 0;
    const model = await Model.start(
      ({ id }, _, { running }) => {
        if (id >= 20) most = Math.max(most, running.size);
        return model.sleep(500 + 100 * (id % 20));
      },
      [],
      { maxInFlight: 20 },
    );
    model.publishMany(60);
    await model.clock.advance(100);
    throttle(model, '3');
    await model.until(() => model.counts.finished === 60, 60_000, 500);
    expect([most, model.counts.finished]).toEqual([3, 60]);
  });

  it("is the lower of the reader's and the service's, and never raises the code's limit", async () => {
    const model = await Model.start(takes(1), [RateLimit({ limit: 20, per: '1s' })]);
    model.publishMany(500);
    throttle(model, '100/s');
    expect(await rateOver(model, 5000)).toBeCloseTo(19.6, 0);
    throttle(model, '600/m', model.control.throttles.service);
    expect(await rateOver(model, 5000)).toBeCloseTo(10, 0);
    expect(model.reader.status().holds).toContainEqual(
      expect.objectContaining({ by: 'throttle', reason: '100/s, and 600/m, for the whole service' }),
    );
    expect(busiestSpan(model.calls, 1000)).toBeLessThanOrEqual(20);
  });

  it('leaves no part behind for messages to pass', async () => {
    const model = await Model.start(takes(1));
    const asked = () => model.reader.parts.gates.asked[0].map(({ limit }) => limit.constructor.name);
    expect(asked()).toEqual([]);
    throttle(model, '5/s 2');
    expect(asked()).toEqual(expect.arrayContaining(['SlotLimit', 'TokenLimit']));
    throttle(model, undefined);
    expect(asked()).toEqual([]);
  });

  it('is set by the test kit, and shows in the status and the metrics', async () => {
    const app = await kit(handlerOf(vi.fn()));
    expect(() => app.throttle(ID, 'slow')).toThrow('"slow" is not a throttle');
    app.throttle('test', '1/m');
    expect(app.status(ID)).toMatchObject({ state: 'held', holds: [{ by: 'throttle' }] });
    expect(app.metrics()).toContainEqual(
      expect.objectContaining({ value: 1, tags: expect.objectContaining({ by: 'throttle' }) }),
    );
    await app.deliver(ID, {});
    expect((await app.deliver(ID, {})).outcome).toBe('finished');
    app.throttle('test', false);
    expect(app.status(ID).state).toBe('running');
  });
});

describe('a ramp', () => {
  it.each([
    ['what its slots can do', [], 196],
    ["the code's rate limit", [RateLimit({ limit: 100, per: '1s' })], 98],
    ["the code's limit over the cost", [RateLimit({ limit: 1000, per: '1s', cost: () => 10 })], 98],
    ["the code's concurrency limit", [Concurrency({ limit: 10 })], 100],
    ['what its batches can do', [Batch({ size: 5, wait: '10ms' })], 196],
  ])('rises steadily from one a second to %s', async (_, decorators, full) => {
    const model = await Model.start(takes(100), [Toggle({ rampUp: '20s' }), ...decorators], {
      maxInFlight: 20,
    });
    expect(model.reader.status().holds).toEqual([]);
    model.setToggle(true);
    model.publishMany(2000);
    await model.clock.advance(1000);
    model.setToggle(false);
    await model.clock.advance(10_000);
    expect(model.reader.status().holds).toContainEqual(expect.objectContaining({ by: 'ramp' }));
    await model.clock.advance(12_000);
    const counts = Array.from({ length: 11 }, (_, at) =>
      countBetween(
        model.calls.flatMap(({ at, jobs }) => jobs.map(() => ({ at }))),
        1000 + 2000 * at,
        3000 + 2000 * at,
      ),
    );
    for (const [at, count] of counts.entries()) {
      const expected = 2 * full ** Math.min(1, (at + 0.5) / 10);
      expect(Math.abs(count - expected), counts.join()).toBeLessThanOrEqual(0.15 * expected + 5);
    }
    expect(counts[0]).toBeLessThanOrEqual(4);
    expect(model.reader.status().holds.map(({ by }) => by)).not.toContain('ramp');
  });

  it('begins anew after each enabling', async () => {
    const model = await Model.start(takes(100), [Toggle({ rampUp: '20s' })], { maxInFlight: 20 });
    model.publishMany(2000);
    for (let round = 0; round < 2; round++) {
      model.setToggle(true);
      await model.clock.advance(1000);
      model.setToggle(false);
      expect(await rateOver(model, 2000)).toBeLessThanOrEqual(2);
      await model.clock.advance(12_000);
    }
  });

  it('is begun by the test kit, and a bad one stops the start', async () => {
    const app = await kit(handlerOf(vi.fn()));
    app.disable(ID);
    app.enable(ID, { ramp: '1m' });
    expect(app.status(ID).holds).toMatchObject([
      { by: 'ramp', reason: 'now at 1/s, and rising for another 1m0s' },
    ]);
    await app.advance('1m');
    expect(app.status(ID).holds).toEqual([]);
    await expect(kit(handlerOf(vi.fn(), [Toggle({ rampUp: 5 })]))).rejects.toThrow(
      /rampUp is 5, which is out of range/,
    );
  });
});
