// A good message never pays for a bad one. The clock is virtual, so these rates and waits are exact.
import { describe, expect, it } from 'vitest';
import {
  Backoff,
  Batch,
  CircuitBreaker,
  Dedupe,
  Filter,
  PermanentError,
  RateLimit,
  requeue,
  Retry,
  Toggle,
  Validate,
} from '../../src/index.js';
import { Model } from './model.js';

const NEVER = new Promise(() => {});
const finished = (model, count) => () => model.counts.finished >= count;
const holdsOf = (model) => model.reader.status().holds.map(({ by }) => by);

/** Takes `ms`, or throws at once for a bad job or while the model's upstream is down. */
const upstream = (ms) => async (job, _, model) => {
  if (job.bad || model.down) throw new Error('no');
  await (job.hangs ? NEVER : model.sleep(job.ms ?? ms));
};

describe('backoff is for outages', () => {
  it('keeps the rate when every eighth message fails, and faster than the rest succeed', async () => {
    const timeWith = async (decorators) => {
      const model = await Model.start(upstream(50), decorators);
      model.publishMany(4000, (at) => ({ bad: at % 8 === 0 }));
      return model.until(finished(model, 3500), 60_000);
    };
    expect(await timeWith([])).toBeLessThanOrEqual((await timeWith([Backoff(false)])) / 0.9);
  });

  it('gets past 150 that always fail within 30 s', async () => {
    const model = await Model.start(upstream(5));
    model.publishMany(650, (at) => ({ bad: at < 150 }));
    expect(await model.until(finished(model, 500), 30_000)).toBeLessThan(30_000);
  });

  it.each([100, 3000, 20_000, 300_000])(
    'takes a good message at once, %i ms after 15 bad ones',
    async (ms) => {
      const model = await Model.start(upstream(5));
      model.publishMany(15, () => ({ bad: true }));
      await model.clock.advance(ms);
      model.publish({});
      expect(await model.until(finished(model, 1), 2000)).toBeLessThan(2000);
    },
  );

  it.each([[[]], [[Backoff(false), CircuitBreaker({ resetAfter: '1s' })]]])(
    'probes while a call from before the outage still runs (%#)',
    async (decorators) => {
      const model = await Model.start(upstream(5), decorators, { timeout: '10m' });
      model.publish({ ms: 300_000 });
      await model.clock.advance(10);
      model.down = true;
      model.publishMany(300);
      await model.until(() => holdsOf(model).length > 0, 1000);
      model.down = false;
      expect(await model.until(finished(model, 300), 5000)).toBeLessThan(5000);
    },
  );

  it('spares an upstream that is down, and returns to full speed', async () => {
    const model = await Model.start(upstream(50));
    model.publishMany(20_000);
    await model.clock.advance(200);
    const before = model.calls.length;
    model.down = true;
    await model.clock.advance(12_000);
    expect(model.calls.length - before).toBeLessThan(400);
    model.down = false;
    const { finished: done } = model.counts;
    await model.until(finished(model, done + 1), 10_000);
    expect(await model.until(() => model.running.size === 100, 1000, 1)).toBeLessThan(500);
  });

  it("does not work through the backlog's attempts in a long outage", async () => {
    const model = await Model.start(upstream(5));
    model.down = true;
    model.publishMany(5000);
    await model.clock.advance(120_000);
    const before = model.calls.length;
    await model.clock.advance(600_000);
    // A round of ten, every 24 to 30 s.
    expect(model.calls.length - before).toBeGreaterThanOrEqual(190);
    expect(model.calls.length - before).toBeLessThanOrEqual(260);
  });

  it('probes with a new message before one that has failed', async () => {
    const model = await Model.start(upstream(5), [Retry({ delay: 0, maxDelay: 0 })], { maxInFlight: 30 });
    model.publishMany(10, () => ({ bad: true }));
    await model.until(() => holdsOf(model).length > 0, 1000, 1);
    await model.clock.advance(100);
    const before = model.calls.length;
    model.publish({});
    await model.until(finished(model, 1), 2000);
    expect(model.calls[before].jobs).toEqual([{ id: 10 }]);
  });

  it('counts a callback that fails as it counts the handler', async () => {
    const model = await Model.start(upstream(5), [Filter(() => Promise.reject(new Error('down')))]);
    model.publishMany(500);
    await model.clock.advance(500);
    expect(holdsOf(model)).toEqual(['backoff']);
  });
});

describe('waiting spends no attempts', () => {
  it('so a postponed message still gets all of its own', async () => {
    const seen = [];
    const handle = ({ id }, ctx, model) => {
      if (id === 39) seen.push(ctx.lastAttempt);
      if (model.messages[id].runs < 3) throw new Error('not yet');
    };
    const limit = RateLimit({ limit: 4, per: '1s', key: () => 'hot' });
    const model = await Model.start(handle, [limit, Retry({ maxAttempts: 3 }), Backoff(false)]);
    model.publishMany(40);
    await model.until(finished(model, 40), 120_000, 500);
    expect(model.counts).toMatchObject({ finished: 40, deadLettered: 0 });
    expect(model.messages[39].attempts).toBeGreaterThan(3);
    expect(seen).toEqual([false, false, true]);
  });

  it('and the retry delay goes by those that it has spent', async () => {
    const model = await Model.start(() => requeue(), [Toggle({ whenDisabled: 'requeue' })]);
    model.setToggle(true);
    model.publish({});
    await model.clock.advance(600_000);
    model.setToggle(false);
    await model.until(() => model.calls.length === 2, 70_000);
    expect(model.calls[1].at - model.calls[0].at).toBeLessThan(1300);
  });
});

describe('postponing is bounded', () => {
  const hot = RateLimit({ limit: 5, per: '1s', key: (job) => job.user });

  it.each([
    ['a hot key', hot, 5],
    ['a toggle that requeues', Toggle({ whenDisabled: 'requeue' }), 0],
  ])('under %s', async (_, decorator, rate) => {
    const model = await Model.start(() => {}, [decorator], { maxPostponed: 500 });
    model.setToggle(rate === 0);
    model.publishMany(3000, () => ({ user: 'hot' }));
    await model.clock.advance(20_500);
    expect(model.mostDeferred).toBe(500);
    expect(holdsOf(model)).toContain('postponed');
    expect(model.counts.finished).toBeGreaterThanOrEqual(19 * rate);
  });

  it('while Go nsqd has yet to scan a new channel', async () => {
    const model = await Model.start(() => {}, [hot], { maxPostponed: 500 });
    model.firstScanAt = model.clock.now() + 5100;
    model.publishMany(3000, () => ({ user: 'hot' }));
    await model.clock.advance(10_000);
    expect(model.mostDeferred).toBe(500);
  });

  it('unless maxPostponed is Infinity', async () => {
    const model = await Model.start(() => {}, [hot], { maxPostponed: Infinity, maxInFlight: 1000 });
    model.publishMany(10_500, () => ({ user: 'hot' }));
    await model.clock.advance(100);
    expect(model.deferred).toBeGreaterThan(10_000);
  });
});

describe('a rate limit', () => {
  it('that is not reached does not slow a filter', async () => {
    const timeWith = async (...decorators) => {
      const filter = Filter(({ id }) => model.sleep(20).then(() => id % 5000 === 0));
      const model = await Model.start(() => {}, [filter, ...decorators]);
      model.publishMany(10_001);
      return model.until(() => model.counts.skipped === 9998, 60_000);
    };
    expect(await timeWith(RateLimit({ limit: 30, per: '1m' }))).toBeLessThan((await timeWith()) + 250);
  });

  it.each([1, 7, 100, 1000])(
    'of %i a second lets no more through in any second, after a pause too',
    async (limit) => {
      const model = await Model.start(() => {}, [RateLimit({ limit, per: '1s' })]);
      for (let round = 0; round < 2; round++) {
        model.publishMany(3 * limit);
        await model.clock.advance(3200);
        expect(model.calls).toHaveLength(3 * limit * (round + 1));
        await model.clock.advance(5000);
      }
      const times = model.calls.map(({ at }) => at);
      expect(Math.min(...times.slice(limit).map((at, place) => at - times[place]))).toBeGreaterThan(990);
    },
  );

  it('lets a batch fill', async () => {
    const model = await Model.start(() => {}, [
      RateLimit({ limit: 600, per: '1m' }),
      Batch({ size: 50, wait: '10s' }),
    ]);
    model.publishMany(200);
    await model.until(finished(model, 200), 30_000);
    expect(model.calls.map(({ jobs }) => jobs.length)).toEqual([50, 50, 50, 50]);
    expect(model.calls.at(-1).at).toBeGreaterThan(14_900);
  });

  it.each([
    ['a limit', RateLimit({ limit: 20, per: '1s', whenLimited: 'drop' })],
    ['a toggle', Toggle({ whenDisabled: 'drop' })],
  ])('or %s that drops never drops a replayed message', async (name, decorator) => {
    const model = await Model.start(() => {}, [decorator]);
    model.setToggle(name === 'a toggle');
    model.publishMany(200, undefined, { replayed: true });
    await model.clock.advance(5000);
    model.setToggle(false);
    await model.until(finished(model, 200), 30_000);
    expect(model.counts).toMatchObject({ finished: 200, dropped: 0 });
  });
});

describe('a batch', () => {
  it.each([
    [new Error('bad'), 20],
    [new Error('bad'), 1],
    [new PermanentError('bad'), 20],
  ])('that throws %s for one item loses that item alone, with %i attempts', async (error, maxAttempts) => {
    const handle = (jobs) => (jobs.some(({ bad }) => bad) ? Promise.reject(error) : undefined);
    const model = await Model.start(handle, [
      Batch({ size: 50, wait: '100ms' }),
      Retry({ maxAttempts, maxDelay: '5s' }),
    ]);
    model.publishMany(50, (at) => ({ bad: at === 17 }));
    expect(await model.until(finished(model, 49), 15_000)).toBeLessThan(15_000);
    await model.clock.advance(200_000);
    expect(model.counts).toMatchObject({ finished: 49, deadLettered: 1 });
  });

  it('goes before its oldest item would be handed back', async () => {
    const model = await Model.start(() => {}, [Batch({ size: 50, wait: '1h' })]);
    model.publishMany(3);
    await model.until(finished(model, 3), 900_000, 10_000);
    expect(model.counts).toMatchObject({ finished: 3, handedBack: 0 });
  });

  it('goes at once when nsqd will send no more', async () => {
    const model = await Model.start(() => {}, [Batch({ size: 50, wait: '1m' })]);
    model.connection.origin.maxReady = 20;
    model.publishMany(20);
    expect(await model.until(finished(model, 20), 1000)).toBeLessThan(100);
  });
});

describe('a call that runs past its timeout', () => {
  it('keeps its twin waiting until it settles, and little longer', async () => {
    const handle = async (job, _, model) => {
      if (model.running.size > 1) model.violations.push('twins ran together');
      await model.sleep(job.ms);
    };
    const decorators = [Dedupe({ key: () => 'same', window: '1h' }), Retry({ maxAttempts: 1 })];
    const model = await Model.start(handle, decorators, { timeout: '1s' });
    model.publish({ ms: 300_000 });
    model.publish({ ms: 1 });
    const waited = await model.until(finished(model, 1), 400_000, 1000);
    expect(waited).toBeGreaterThan(300_000);
    expect(waited).toBeLessThan(312_000);
    expect(model.calls).toHaveLength(2);
  });

  it('takes one slot, however often its message comes back', async () => {
    const model = await Model.start(upstream(5), [], { maxInFlight: 3, timeout: '1s' });
    model.publish({ hangs: true });
    await model.clock.advance(120_000);
    model.publishMany(10);
    await model.clock.advance(100);
    expect(model.reader.status()).toMatchObject({ stuck: 1, counts: { finished: 10 } });
  });
});

describe('a callback that never settles times out', () => {
  const schema = { '~standard': { version: 1, vendor: 'test', validate: () => NEVER } };

  it.each([
    ['The predicate of @Filter', [Filter(() => NEVER)], {}],
    ['The schema of @Validate', [Validate(schema)], {}],
    ['The decode of @Handler', [], { decode: () => NEVER }],
    ['The routeBy of @Handler', [], { routeBy: () => NEVER }],
  ])('%s', async (what, decorators, options) => {
    const model = await Model.start(() => {}, decorators, options);
    model.publish({});
    await model.clock.advance(60_500);
    expect(model.reader.status()).toMatchObject({
      counts: { requeued: 1, failed: 1 },
      lastError: { message: expect.stringContaining(`${what} did not settle within its timeout`) },
    });
  });

  it('The decide of @Retry', async () => {
    const model = await Model.start(upstream(5), [Retry({ decide: () => NEVER })]);
    model.publish({ bad: true });
    await model.clock.advance(60_500);
    expect(model.counts).toMatchObject({ requeued: 1, failed: 1 });
  });
});
