import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { parseThrottle } from '../../src/control/throttles/value.js';
import {
  Backoff,
  Batch,
  CircuitBreaker,
  Concurrency,
  Dedupe,
  drop,
  Filter,
  MaxAge,
  PermanentError,
  RateLimit,
  requeue,
  Retry,
  slowDown,
  Toggle,
  Validate,
} from '../../src/index.js';
import { Model } from './model.js';

// By decorator, since a handler takes each only once. None of them discards a message that has not run.
const POLICIES = {
  validate: { validate: Validate(z.looseObject({}).refine(async () => true)) },
  filter: { filter: Filter((job) => job.act !== 'filtered') },
  dedupe: { dedupe: Dedupe({ key: (job) => job.key, window: '24h' }) },
  toggle: { 'toggle requeue': Toggle({ whenDisabled: 'requeue' }), ramp: Toggle({ rampUp: '5s' }) },
  backoff: { backoff: Backoff({ after: 2, maxDelay: '4s' }), 'no backoff': Backoff(false) },
  breaker: { breaker: CircuitBreaker({ minVolume: 3, window: '1m', resetAfter: '35s' }) },
  batch: { batch: Batch({ size: 2, wait: '300ms' }) },
  maxAge: { 'max age': MaxAge('50s', { whenExpired: 'deadLetter' }) },
  concurrency: {
    'two at once': Concurrency({ limit: 2 }),
    'unreached concurrency': Concurrency({ limit: 1000, pool: 'db' }),
    'automatic concurrency': Concurrency({ limit: 'auto' }),
  },
  keyedConcurrency: { 'one at a time by key': Concurrency({ limit: 1, key: (job) => job.key % 10 }) },
  rateLimit: {
    'slow limit': RateLimit({ limit: 1, per: '12s' }),
    'paced limit': RateLimit({ limit: 1, per: '1s' }),
    'unreached limit': RateLimit({ limit: 100_000, per: '1s' }),
    'keyed limit': RateLimit({ limit: 1, per: '700ms', key: (job) => job.key % 2 }),
    'requeue limit': RateLimit({ limit: 2, per: '1s', whenLimited: 'requeue' }),
  },
  stackedLimit: {
    'pooled limit with a cost': RateLimit({ limit: 4, per: '2s', pool: 'api', cost: (job) => job.key % 4 }),
    'second keyed limit': RateLimit({ limit: 2, per: '1500ms', key: (job) => job.key % 3 }),
  },
};
/** What each limit promises: no span of so many milliseconds has more messages, or more cost, of each key. */
const LIMITS = {
  'slow limit': [1, 12_000],
  'paced limit': [1, 1000],
  'keyed limit': [1, 700, (job) => job.key % 2],
  'requeue limit': [2, 1000],
  'pooled limit with a cost': [4, 2000, undefined, (job) => job.key % 4],
  'second keyed limit': [2, 1500, (job) => job.key % 3],
};
/** What each concurrency limit promises: no more calls at once, with a message of each key. */
const SLOTS = { 'two at once': [2], 'one at a time by key': [1, (job) => job.key % 10] };
/** A token is counted when Redis grants it, and is used or given back within this time of its answer. */
const TOKEN_LIFE_MS = 250;
const DECORATORS = Object.assign({}, ...Object.values(POLICIES));
const MAX_ATTEMPTS = 10;
const ACTS = ['finish', 'finish', 'fail', 'permanent', 'requeue', 'drop', 'garbage', 'filtered', 'slow'];

const job = fc.record({
  act: fc.constantFrom(...ACTS),
  ms: fc.constantFrom(0, 0, 20, 3500, 9000),
  key: fc.nat(12),
});
const event = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(fc.constant('publish'), fc.array(job, { minLength: 1, maxLength: 6 })) },
  { weight: 4, arbitrary: fc.tuple(fc.constant('wait'), fc.constantFrom(1, 2, 30, 1000, 5000, 33_000)) },
  fc.tuple(fc.constantFrom('toggle', 'upstream', 'pause'), fc.boolean()),
  fc.tuple(fc.constant('reconnect')),
  fc.tuple(fc.constant('throttle'), fc.constantFrom('', '', '1/m', '3/s', '1', '20/s 2')),
  fc.tuple(fc.constant('redis'), fc.constantFrom(0, 1, 40, 400)),
  fc.tuple(fc.constant('slice'), fc.constantFrom(1, 3, Infinity)),
);

async function handle(payload, _, model) {
  const jobs = [payload].flat();
  const [{ id, act, ms, key }] = jobs;
  const first = model.messages[id].runs === 1;
  if (ms > 0) await model.sleep(first ? ms : 1);
  if (model.upstreamIsDown || (act === 'fail' && first)) throw new Error('down');
  if (act === 'permanent') throw new PermanentError('bad');
  if (act === 'requeue' && first) return requeue();
  if (act === 'slow' && first) return slowDown({ for: ms || undefined, perKey: key % 2 === 0 });
  for (const job of jobs) model.messages[job.id].handled = true;
  return act === 'drop' ? drop('no') : undefined;
}

/** With no hold, limit or batch to wait for, a free slot must not be left beside a waiting message. */
async function expectNothingLeftWaiting(model, policies) {
  if (policies.some((name) => name in LIMITS || name === 'batch') || model.redisMs > 0) return;
  await model.clock.advance(0);
  const { holds, inFlight, running, stuck } = model.reader.status();
  if (holds.length > 0 || model.connection.ceiling < model.maxInFlight || model.slowestRedis > 0) return;
  if (running === model.maxInFlight) return;
  const suspects = [...model.connection.flights].filter(
    ({ message }) => message.attempts > MAX_ATTEMPTS,
  ).length;
  expect(inFlight - suspects).toBeLessThanOrEqual(running - stuck);
}

function expectLimitsHeld(model, policies) {
  for (const [limit, per, keyOf = () => 0, costOf = () => 1] of policies.flatMap((name) =>
    name in LIMITS ? [LIMITS[name]] : [],
  )) {
    const span = per - TOKEN_LIFE_MS - model.slowestRedis;
    const starts = model.calls.flatMap(({ at, jobs }) =>
      jobs.map((job) => ({ at, key: keyOf(job), cost: costOf(job) })),
    );
    const crowded = starts.filter(
      (first) =>
        starts
          .filter(({ at, key }) => key === first.key && at >= first.at && at < first.at + span)
          .reduce((sum, { cost }) => sum + cost, 0) > limit,
    );
    expect(crowded).toEqual([]);
  }
}

function checkCall(model, policies, { at, jobs }) {
  for (const [limit, keyOf = () => 0] of policies.flatMap((name) => (name in SLOTS ? [SLOTS[name]] : []))) {
    const callsOf = (key) => [...model.running].filter((call) => call.jobs.map(keyOf).includes(key));
    if (jobs.some((job) => callsOf(keyOf(job)).length > limit))
      model.violations.push(`more than ${limit} calls ran at once`);
  }
  if (policies.includes('max age') && jobs.some(({ id }) => at - model.messages[id].publishedAt > 50_000))
    model.violations.push('a call began with a message that was too old');
}

/** A permit that had leaked would keep some of these from running together, or at all. */
async function expectNoPermitLeaked(model, policies) {
  const keys = [...Array(13).keys()];
  const claims = await Promise.all(keys.map((key) => model.control.claim('jobs/work', `${key}`, 1)));
  expect(claims).not.toContain('running');
  if (policies.some((name) => name in LIMITS || name === 'batch' || name === 'automatic concurrency')) return;
  const most = policies.includes('two at once') ? 2 : model.maxInFlight;
  model.publishMany(4 * model.maxInFlight, (at) => ({ act: 'finish', ms: 100, key: 100 + at }));
  expect(await model.until(() => model.running.size === most, 1000, 10)).toBeLessThan(1000);
  await model.clock.advance(3000);
}

async function play(policies, maxInFlight, events) {
  const decorators = [
    Retry({ maxAttempts: MAX_ATTEMPTS, maxDelay: '5s' }),
    ...policies.map((name) => DECORATORS[name]),
  ];
  const model = Object.assign(new Model(handle, decorators, { maxInFlight, timeout: '4s' }), {
    slowestRedis: 0,
    onCall: (call) => checkCall(model, policies, call),
  });
  await model.start();
  for (const [kind, value] of events) {
    if (kind === 'publish') value.forEach((each) => model.publish(each));
    if (kind === 'wait') await model.clock.advance(value);
    if (kind === 'toggle') model.setToggle(value);
    if (kind === 'upstream') model.upstreamIsDown = !value;
    if (kind === 'pause') model.reader.setPaused(value);
    if (kind === 'throttle') model.control.throttles.setThrottle('jobs/work', parseThrottle(value));
    if (kind === 'reconnect') model.reconnect();
    if (kind === 'redis') model.slowestRedis = Math.max(model.slowestRedis, (model.redisMs = value));
    if (kind === 'slice') model.sliceSize = value;
    await expectNothingLeftWaiting(model, policies);
  }

  // Every hold is lifted. A last good message is the probe that a drained channel would lack.
  model.setToggle(false);
  model.control.throttles.setThrottle('jobs/work', undefined);
  model.reader.setPaused(false);
  model.upstreamIsDown = false;
  model.redisMs = 0;
  const unfinished = () => model.messages.filter(({ state }) => state !== 'finished');
  const runOut = async () => {
    for (let step = 0; step < 400 && unfinished().length + model.running.size > 0; step++)
      await model.clock.advance(10_000);
  };
  await runOut();
  model.publish({ act: 'finish', ms: 0, key: 99 });
  await runOut();
  await model.clock.advance(13_000);

  const status = model.reader.status();
  const { received, finished, skipped, requeued, dropped, deadLettered, handedBack, lost } = status.counts;
  const twinRan = ({ job }) =>
    policies.includes('dedupe') && model.messages.some((other) => other.handled && other.job.key === job.key);
  const filtered = ({ job }) => policies.includes('filter') && job.act === 'filtered';
  expect(model.violations).toEqual([]);
  expect(unfinished()).toEqual([]);
  expect(
    model.messages.filter((each) => !(each.handled || each.deadLettered || twinRan(each) || filtered(each))),
  ).toEqual([]);
  expect(status).toMatchObject({ state: 'running', inFlight: 0, running: 0, stuck: 0 });
  expect([received, finished + skipped + requeued + dropped + deadLettered + handedBack + lost]).toEqual([
    model.deliveries,
    model.deliveries,
  ]);
  expectLimitsHeld(model, policies);
  await expectNoPermitLeaked(model, policies);
  await model.reader.drain(0);
}

describe('each delivery is answered once, limits hold, no permit leaks, and nothing is left waiting', () => {
  const groups = Object.values(POLICIES).map((group) => Object.keys(group));
  const pairs = groups.flatMap((group, at) =>
    group.flatMap((one) =>
      groups
        .slice(at + 1)
        .flat()
        .map((other) => [one, other]),
    ),
  );
  const jobs = (from) => ACTS.map((act, at) => ({ act, ms: [0, 20, 9000][at % 3], key: from + (at % 6) }));
  const outage = [
    ...[
      ['publish', jobs(0)],
      ['wait', 30],
      ['toggle', true],
      ['wait', 33_000],
      ['toggle', false],
    ],
    ['throttle', '3/s 2'],
    ...[['upstream', false], ['publish', jobs(6)], ['wait', 5000], ['reconnect'], ['wait', 5000]],
  ];

  it.each(pairs)('with %s and %s', (...policies) => play(policies, 4, outage));

  it('with any policies, under any sequence of toggles, throttles, failures, limits, reconnects and slow answers from Redis', async () => {
    const policies = fc.tuple(...groups.map((group) => fc.option(fc.constantFrom(...group), { freq: 2 })));
    const property = fc.asyncProperty(
      policies,
      fc.integer({ min: 2, max: 9 }),
      fc.array(event, { maxLength: 30, size: 'max' }),
      (chosen, maxInFlight, events) => play(chosen.filter(Boolean), maxInFlight, events),
    );
    await fc.assert(property, { seed: 20_240_601, numRuns: Number(process.env.MODEL_RUNS ?? 200) });
  });
});
