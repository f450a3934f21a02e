import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import {
  Backoff,
  Batch,
  CircuitBreaker,
  deadLetter,
  Debounce,
  Dedupe,
  drop,
  finish,
  Handler,
  On,
  PermanentError,
  RateLimit,
  Readers,
  requeue,
  Toggle,
  Validate,
} from '../../src/index.js';
import { aborted, handlerOf, ID, kit, latch, numbered } from './support.js';

const obey = ({ act: what }) => {
  if (what === 'fail') throw new Error('down');
  if (what === 'permanent') throw new PermanentError('bad');
  return { drop: drop('no'), requeue: requeue() }[what];
};
const outcomesOf = async (results) => (await Promise.all(results)).map(({ outcome }) => outcome);
const holdOf = (app) => app.status(ID).holds[0];
const times = async (app, count, act) => {
  for (let done = 0; done < count; done++) await app.deliver(ID, { act });
};

describe('the toggle', () => {
  it.each([ID, 'test'])('holds a message while %s is disabled, and runs it on enabling', async (name) => {
    const handle = vi.fn();
    const app = await kit(handlerOf(handle));
    app.disable(name);
    const result = app.deliver(ID, {});
    expect(app.status(ID)).toMatchObject({
      state: 'disabled',
      inFlight: 1,
      holds: [{ by: 'toggle', ceiling: 0 }],
    });
    expect(handle).not.toHaveBeenCalled();
    app.enable(name);
    expect((await result).outcome).toBe('finished');
  });

  it('hands a held message back in the end, which exhausts nothing', async () => {
    const app = await kit(handlerOf(vi.fn()));
    app.disable(ID);
    expect(await app.deliver(ID, {}, { attempts: 20 })).toMatchObject({
      outcome: 'requeued',
      delay: 0,
      reason: `disabled by queuereader:toggle:${ID}`,
    });
    expect(app.status(ID).counts).toMatchObject({ handedBack: 1, failed: 0 });
  });

  it.each([
    ['requeue', 'requeued'],
    ['drop', 'dropped'],
  ])(
    'with %s, turns away what waits and what comes, and lets a running call end',
    async (whenDisabled, outcome) => {
      const release = latch();
      const handle = vi.fn(() => release);
      const app = await kit(
        handlerOf(handle, [Toggle({ whenDisabled, redisKey: 'old:switch' })], { maxInFlight: 1 }),
      );
      const [running, waiting] = [app.deliver(ID, {}), app.deliver(ID, {})];
      app.disable(ID);
      expect(await outcomesOf([waiting, app.deliver(ID, 'not even JSON')])).toEqual([outcome, outcome]);
      release.open();
      expect((await running).outcome).toBe('finished');
      expect(handle).toHaveBeenCalledTimes(1);
      expect(app.status(ID).toggle.disabledBy).toEqual(['old:switch']);
    },
  );

  it('is not lifted by resume, nor a pause by enabling', async () => {
    const app = await kit(handlerOf(vi.fn()));
    app.disable(ID);
    app.get(Readers).pause();
    app.get(Readers).resume(ID);
    expect(app.status(ID).state).toBe('disabled');
    app.get(Readers).pause(ID);
    app.enable(ID);
    expect(app.status(ID)).toMatchObject({ state: 'held', holds: [{ by: 'pause' }] });
  });
});

describe('backoff', () => {
  it('begins after that many different messages fail in a row', async () => {
    const app = await kit(handlerOf(obey, [Backoff({ after: 3 })]));
    await app.deliverUntilDone(ID, { act: 'fail' });
    await times(app, 1, 'finish');
    await times(app, 2, 'fail');
    await times(app, 5, 'permanent');
    await app.deliver(ID, '{');
    expect(holdOf(app)).toBeUndefined();
    await times(app, 1, 'fail');
    expect(holdOf(app)).toMatchObject({ by: 'backoff', ceiling: 0, until: expect.any(Number) });
  });

  it('goes up one level when a hundred fail together, and resumes at once after a good probe', async () => {
    const release = latch();
    const app = await kit(handlerOf((job) => release.then(() => obey(job))));
    const all = numbered(100).map(() => app.deliver(ID, { act: 'fail' }));
    release.open();
    await Promise.all(all);
    expect(holdOf(app).reason).toContain('level 1');
    await app.advance('1.2s');
    expect(holdOf(app).ceiling).toBe(1);
    await times(app, 10, 'fail');
    expect(holdOf(app)).toMatchObject({ ceiling: 0, reason: expect.stringContaining('level 2') });
    await times(app, 1, 'finish');
    expect(app.status(ID).state).toBe('running');
  });

  it('is off with false', async () => {
    const app = await kit(handlerOf(obey, [Backoff(false)]));
    await times(app, 30, 'fail');
    expect(holdOf(app)).toBeUndefined();
  });
});

describe.each([
  ['backoff', [Backoff({ after: 2 })]],
  ['breaker', [Backoff(false), CircuitBreaker({ minVolume: 2, resetAfter: '1s' })]],
])('a probe of the %s', (by, decorators) => {
  it.each(['drop', 'requeue', 'permanent'])('that ends in %s is followed by another', async (act) => {
    const app = await kit(handlerOf(obey, decorators));
    await times(app, 2, 'fail');
    await times(app, 2, act);
    expect(holdOf(app)).toMatchObject({ by, ceiling: 1 });
    await times(app, 1, 'finish');
    expect(holdOf(app)).toBeUndefined();
  });

  it('runs alone, and one that never settles is followed by a wait and another', async () => {
    const handle = vi.fn((job) => (job.act === 'hang' ? latch() : obey(job)));
    const app = await kit(handlerOf(handle, decorators, { timeout: '5s' }));
    await times(app, 2, 'fail');
    const results = [app.deliver(ID, { act: 'hang' }), app.deliver(ID, {}), app.deliver(ID, {})];
    await app.advance('4s');
    expect(handle).toHaveBeenCalledTimes(3);
    await app.advance('10s');
    expect(await outcomesOf(results)).toEqual(['requeued', 'finished', 'finished']);
    expect(app.status(ID)).toMatchObject({ state: 'running', stuck: 1 });
  });
});

describe('the circuit breaker', () => {
  const decorators = [Backoff(false), CircuitBreaker({ minVolume: 10, window: '10s', resetAfter: '20s' })];

  it('opens above its share of failures, given enough calls, and starts afresh when it closes', async () => {
    const app = await kit(handlerOf(obey, decorators));
    await times(app, 5, 'finish');
    await times(app, 5, 'fail');
    expect(holdOf(app)).toBeUndefined();
    await times(app, 1, 'fail');
    await app.advance('19s');
    expect(holdOf(app)).toMatchObject({ by: 'breaker', ceiling: 0 });
    await times(app, 1, 'finish');
    await times(app, 9, 'fail');
    expect(holdOf(app)).toBeUndefined();
  });

  it('stays closed at exactly its share, whatever the rounding', async () => {
    const app = await kit(handlerOf(obey, [Backoff(false), CircuitBreaker({ errorPercent: 55 })]));
    await times(app, 9, 'finish');
    await times(app, 11, 'fail');
    expect(holdOf(app)).toBeUndefined();
  });

  it('forgets failures that have left its window', async () => {
    const app = await kit(handlerOf(obey, decorators));
    await times(app, 9, 'fail');
    await app.advance('11s');
    await times(app, 9, 'fail');
    expect(holdOf(app)).toBeUndefined();
  });

  it('weighs failures against the successes that are still in its window', async () => {
    const app = await kit(handlerOf(obey, decorators));
    await times(app, 100, 'finish');
    await app.advance('6s');
    await times(app, 12, 'finish');
    await app.advance('6s');
    await times(app, 12, 'fail');
    expect(holdOf(app)).toBeUndefined();
    await times(app, 1, 'fail');
    expect(holdOf(app)).toMatchObject({ by: 'breaker' });
  });
});

describe('dedupe', () => {
  const dedupe = Dedupe({ key: (job) => job.key, window: '1h' });

  it('skips a finished key for its window', async () => {
    const app = await kit(handlerOf(obey, [dedupe]));
    const outcome = async (key) => (await app.deliver(ID, { key })).outcome;
    expect([await outcome('a'), await outcome('a'), await outcome(7), await outcome(7)]).toEqual([
      'finished',
      'skipped',
      'finished',
      'skipped',
    ]);
    await app.advance('61m');
    expect(await outcome('a')).toBe('finished');
  });

  it("keeps one method's keys apart from another's, and shares those of the class", async () => {
    @Handler({ topic: 'jobs', channel: 'work', routeBy: 'type' })
    @dedupe
    class Orders {
      @On('created') @dedupe created() {}
      @On('paid') @dedupe paid() {}
      @On('sent') sent() {}
      @On('resent') resent() {}
    }
    const app = await kit(Orders);
    const outcomes = [];
    for (const type of ['created', 'paid', 'paid', 'sent', 'resent'])
      outcomes.push((await app.deliver(ID, { type, key: 1 })).outcome);
    expect(outcomes).toEqual(['finished', 'finished', 'skipped', 'finished', 'skipped']);
  });

  it.each(['fail', 'permanent', 'drop', 'requeue'])('leaves no mark after %s', async (act) => {
    const app = await kit(handlerOf(obey, [dedupe]));
    await app.deliver(ID, { key: 'a', act });
    expect((await app.deliver(ID, { key: 'a' })).outcome).toBe('finished');
  });

  it('postpones the twin of a running message, however long that runs', async () => {
    const release = latch();
    const app = await kit(handlerOf(() => release, [dedupe], { timeout: '10m' }));
    const first = app.deliver(ID, { key: 'a' });
    await app.advance('5m');
    expect(await app.deliver(ID, { key: 'a' })).toMatchObject({
      outcome: 'requeued',
      reason: 'its twin is running',
    });
    release.open();
    await first;
    expect((await app.deliver(ID, { key: 'a' })).outcome).toBe('skipped');
  });

  it.each([
    ['alone', [dedupe]],
    ['beside @Debounce', [dedupe, Debounce({ key: () => Math.random(), wait: 0 })]],
  ])(
    '%s, keeps the key of a call that runs on past its timeout, until that settles',
    async (_, decorators) => {
      const release = latch();
      const app = await kit(handlerOf(({ hangs }) => hangs && release, decorators, { timeout: '1s' }));
      const first = app.deliver(ID, { key: 'a', hangs: true });
      await app.advance('5m');
      expect((await first).outcome).toBe('requeued');
      expect((await app.deliver(ID, { key: 'a' })).reason).toBe('its twin is running');
      release.open();
      await app.advance(1);
      expect((await app.deliver(ID, { key: 'a' })).outcome).toBe('finished');
    },
  );

  it('fails a message without a key, rather than take all such for one', async () => {
    const app = await kit(handlerOf(obey, [dedupe]));
    expect((await app.deliver(ID, {})).error.message).toContain('The key of @Dedupe gave undefined');
  });
});

describe('rate limits', () => {
  it('wait spreads calls over the period, and requeues nothing', async () => {
    const handle = vi.fn();
    const app = await kit(handlerOf(handle, [RateLimit({ limit: 5, per: '1s' })]));
    const release = latch();
    // A call that is running keeps the clock from skipping ahead.
    handle.mockReturnValueOnce(release);
    const all = numbered(40).map((job) => app.deliver(ID, job));
    await app.advance('4s');
    expect(handle.mock.calls.length).toBeGreaterThanOrEqual(19);
    expect(handle.mock.calls.length).toBeLessThan(40);
    expect(holdOf(app)).toMatchObject({ by: 'rateLimit', ceiling: 11 });
    release.open();
    expect(new Set(await outcomesOf(all))).toEqual(new Set(['finished']));
    await app.advance('1s');
    expect(app.status(ID).state).toBe('running');
  });

  it.each([
    ['requeue', 'requeued'],
    ['drop', 'dropped'],
  ])('%s lets the limit through at once, and turns the rest away', async (whenLimited, outcome) => {
    const app = await kit(handlerOf(vi.fn(), [RateLimit({ limit: 3, per: '1m', whenLimited })]));
    const deliver = () => outcomesOf(numbered(5).map((job) => app.deliver(ID, job, { attempts: 20 })));
    expect(await deliver()).toEqual(['finished', 'finished', 'finished', outcome, outcome]);
    await app.advance('1m');
    expect((await deliver())[2]).toBe('finished');
  });

  it('has a hot key wait briefly in a share of the slots, and books its other messages a turn each', async () => {
    const app = await kit(
      handlerOf(vi.fn(), [RateLimit({ limit: 2, per: '1s', key: (job) => job.user })], { maxInFlight: 8 }),
    );
    const hot = numbered(7).map(() => app.deliver(ID, { user: 'hot' }));
    expect((await app.deliver(ID, { user: 'cold' })).outcome).toBe('finished');
    const results = await Promise.all(hot);
    expect(results.map(({ outcome, delay }) => delay ?? outcome)).toEqual([
      ...Array(3).fill('finished'),
      1000,
      1500,
      2000,
      2500,
    ]);
  });
});

describe('batches', () => {
  const batch = Batch({ size: 3, wait: '1m' });
  const deliverAll = (app, bodies) => outcomesOf(bodies.map((body) => app.deliver(ID, body)));

  it('fill, or go when the wait is over, without invalid items', async () => {
    const calls = [];
    const handle = (jobs, ctx) =>
      void calls.push([jobs.map(({ n }) => n), ctx.messages.map(({ body }) => JSON.parse(body).n)]);
    const app = await kit(handlerOf(handle, [batch, Validate(z.object({ n: z.number() }))]));
    expect((await deliverAll(app, [{}, ...numbered(4)]))[0]).toBe('deadLettered');
    expect(calls).toEqual([
      [
        [0, 1, 2],
        [0, 1, 2],
      ],
      [[3], [3]],
    ]);
  });

  it.each([
    [drop('all'), ['dropped', 'dropped', 'dropped']],
    [
      [finish(), deadLetter('no'), undefined],
      ['finished', 'deadLettered', 'finished'],
    ],
    [[{ row: 1 }], ['finished', 'finished', 'finished']],
    [
      [finish(), finish()],
      ['requeued', 'requeued', 'requeued'],
    ],
    [[], ['requeued', 'requeued', 'requeued']],
  ])('answer each item for %j', async (result, outcomes) => {
    const app = await kit(handlerOf(async () => result, [batch]));
    expect(await deliverAll(app, numbered(3))).toEqual(outcomes);
  });

  it('count a throw as one failure, and probe with one message', async () => {
    const handle = vi.fn(([job]) => obey(job));
    const app = await kit(handlerOf(handle, [batch, Backoff({ after: 2 })]));
    await deliverAll(app, Array(3).fill({ act: 'fail' }));
    expect(holdOf(app)).toBeUndefined();
    await deliverAll(app, Array(3).fill({ act: 'fail' }));
    await deliverAll(app, numbered(4));
    expect(handle.mock.calls.map(([jobs]) => jobs.length)).toEqual([3, 3, 1, 3]);
  });

  it('time out as one', async () => {
    const app = await kit(handlerOf((_, ctx) => aborted(ctx.signal), [batch]));
    const outcomes = deliverAll(app, numbered(3));
    await app.advance('61s');
    expect(await outcomes).toEqual(['requeued', 'requeued', 'requeued']);
    expect(app.status(ID).counts.timedOut).toBe(3);
  });
});
