import { describe, expect, it } from 'vitest';
import { parseRetryAfter } from '../../../src/formats/retry-after.js';
import { Batch, Concurrency, RateLimit, Retry, slowDown } from '../../../src/index.js';
import { Model } from '../model.js';
import { handlerOf, ID, kit } from '../support.js';
import { countBetween, seedRandom } from './support.js';

seedRandom();

const NOW = Date.parse('2030-01-01T00:00:00Z');
const byCustomer = { key: ({ customer }) => customer };

it.each([
  ['4', 4000],
  [' 1.5 ', 1500],
  [4, 4000],
  [['7'], 7000],
  ['3, 3', 3000],
  ['Tue, 01 Jan 2030 00:00:09 GMT', 9000],
  ['Tuesday, 01-Jan-30 00:00:09 GMT', 9000],
  ['Tue Jan  1 00:00:09 2030', 9000],
  ['2030-01-01T00:00:09Z', 9000],
  ...[null, undefined, '', '0', '-1', 'soon 5', NaN, 'Mon, 31 Dec 2029 23:00:00 GMT'].map((each) => [
    each,
    undefined,
  ]),
])('a Retry-After of %j asks for %j ms', (header, ms) => expect(parseRetryAfter(header, NOW)).toBe(ms));

describe('slowDown', () => {
  it('stops all calls for its time, then probes and doubles, and spends no attempt', async () => {
    const handle = async ({ id }, ctx, model) => {
      await model.sleep(100);
      return id === 30 && ctx.attempts === 1 ? slowDown({ retryAfter: '4', for: '1m' }) : undefined;
    };
    const model = await Model.start(handle, [Retry({ maxAttempts: 1 })], { maxInFlight: 16 });
    model.publishMany(200);
    await model.until(() => model.reader.status().holds.length > 0, 1000, 1);
    const at = model.clock.now();
    expect(model.reader.status().holds).toMatchObject([
      { by: 'slowDown', ceiling: 0, reason: 'a wait of 4s' },
    ]);
    await model.clock.advance(10_000);
    expect([
      countBetween(model.calls, at + 1, at + 3999),
      countBetween(model.calls, at + 3999, at + 4090),
    ]).toEqual([0, 1]);
    expect(model.reader.status()).toMatchObject({
      state: 'running',
      counts: { finished: 200, deadLettered: 0, failed: 0 },
    });
  });

  it('doubles from a second while they go on, once for each wait, up to an hour, and exhausts nothing', async () => {
    let down = true;
    const handle = async (_, __, model) => (await model.sleep(10), down ? slowDown() : undefined);
    const model = await Model.start(handle, [Retry({ maxAttempts: 1 })], { maxInFlight: 2 });
    model.publishMany(2);
    await model.until(() => model.calls.length >= 50, 60 * 3_600_000, 600_000);
    const gaps = model.calls.slice(2).map(({ at }, before) => (at - model.calls[before + 1].at) / 1000);
    gaps.forEach((gap, at) => {
      expect(gap).toBeGreaterThanOrEqual(Math.min(3600, 2 ** at));
      expect(gap).toBeLessThanOrEqual(Math.min(3601, 1.1 * 2 ** at + 0.2));
    });
    down = false;
    await model.clock.advance(3_700_000);
    expect(model.counts).toMatchObject({ finished: 2, deadLettered: 0 });
  });

  it.each([
    ['alone', [], false],
    ['in batches', [Batch({ size: 3, wait: '10ms' })], false],
    ['for its key', [RateLimit({ limit: 1000, per: '1s', ...byCustomer })], true],
  ])(
    'exhausts the one message that always asks for it while others succeed, %s',
    async (_, decorators, perKey) => {
      const handle = (jobs) =>
        [jobs].flat().some(({ id }) => id === 0) ? slowDown({ for: '1s', perKey }) : undefined;
      const model = await Model.start(handle, decorators, { maxInFlight: 4 });
      for (let customer = 0; customer < 300 && !model.messages[0]?.deadLettered; customer++) {
        model.publish({ customer });
        await model.clock.advance(300);
      }
      await model.clock.advance(5000);
      expect(model.messages[0]).toMatchObject({
        runs: 20,
        deadLettered: expect.stringContaining('slowed down 20 times'),
      });
      expect(model.counts).toMatchObject({ deadLettered: 1, finished: model.messages.length - 1 });
    },
  );

  it.each([
    ['a rate limit', RateLimit({ limit: 1000, per: '1s', ...byCustomer })],
    ['a concurrency limit in a pool', Concurrency({ limit: 1, pool: 'api', ...byCustomer })],
  ])('with perKey holds one key of %s, and lets the others go on', async (_, decorator) => {
    const handle = ({ id }, ctx) =>
      id === 0 && ctx.attempts === 1 ? slowDown({ for: '5s', perKey: true }) : undefined;
    const model = await Model.start(handle, [decorator, Retry({ maxAttempts: 1 })]);
    model.publish({ customer: 'all' });
    await model.clock.advance(50);
    model.publishMany(40, (at) => ({ customer: at % 2 ? 'all' : `other${at}` }));
    await model.clock.advance(4900);
    expect(model.reader.status()).toMatchObject({
      holds: [{ by: 'slowDown', ceiling: 100 }],
      counts: { finished: 20 },
    });
    await model.clock.advance(3000);
    expect(model.reader.status()).toMatchObject({ holds: [], counts: { finished: 41 } });
  });

  it('holds the reader for perKey without a key, also from decide, until enable lifts it', async () => {
    const handle = ({ fail }) => {
      if (fail) throw new Error('429');
    };
    const app = await kit(
      handlerOf(handle, [Retry({ maxAttempts: 1, decide: () => slowDown({ for: '3h', perKey: true }) })]),
    );
    expect(await app.deliver(ID, { fail: true })).toMatchObject({ outcome: 'requeued', delay: 3_600_000 });
    expect(app.status(ID).holds).toMatchObject([{ by: 'slowDown', ceiling: 0, reason: 'a wait of 1h0m0s' }]);
    app.enable(ID);
    expect((await app.deliver(ID, {})).outcome).toBe('finished');
    expect(app.status(ID).state).toBe('running');
  });

  it('is not shown for ever by a reader that has nothing to probe with', async () => {
    const app = await kit(handlerOf(() => slowDown({ for: '1s' })));
    await app.deliver(ID, {});
    await app.advance('7s');
    expect(app.status(ID).state).toBe('running');
    expect(() => slowDown({ for: 'a while' })).toThrow('The "for" of slowDown() is "a while"');
  });
});
