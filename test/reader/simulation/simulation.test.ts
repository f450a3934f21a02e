// Each seed chooses two readers' policies, their messages and a storm of faults. FLEET_SEEDS=40-500 runs others.
import { expect, it } from 'vitest';
import { Retry } from '../../../src/index.js';
import { Fleet, toggleOf } from './fleet.js';
import { POLICIES } from './policies.js';
import { Promises } from './promises.js';
import { seeded } from './time.js';

const [first, last = first] = (process.env.FLEET_SEEDS ?? '1-4').split('-').map(Number);
const TOPICS = ['jobs', 'mails'];
const RETRY = Retry({ maxAttempts: 4, delay: '200ms', maxDelay: '1s' });

/** How to inject each kind, and how long the fleet may need afterwards: a dead instance's leases must lapse, say. */
const FAULTS = {
  kill: { recoveryMs: 40_000, inject: (fleet, ms, at) => fleet.kill(at, ms) },
  restart: { recoveryMs: 3000, inject: (fleet, ms, at) => fleet.restart(at, ms) },
  freeze: { recoveryMs: 10_000, inject: (fleet, ms, at) => fleet.freeze(at, ms) },
  cutOff: { recoveryMs: 10_000, inject: (fleet, ms, at) => fleet.cutOff(at, ms) },
  stopRedis: { recoveryMs: 10_000, inject: (fleet, ms) => fleet.stopRedis(ms) },
  freezeRedis: { recoveryMs: 10_000, inject: (fleet, ms) => fleet.freezeRedis(ms) },
  readOnly: { recoveryMs: 10_000, inject: (fleet, ms) => fleet.demoteRedis(ms) },
  lag: {
    recoveryMs: 0,
    inject: (fleet, ms, at) => fleet.during(ms, fleet.redis, 'lagMs', [20, 150, 450][at]),
  },
  forget: { recoveryMs: 10_000, inject: (fleet, ms) => (fleet.stopRedis(ms), fleet.redis.forget()) },
  disable: {
    recoveryMs: 20_000,
    inject: (fleet, ms, at) => fleet.redis.call('SET', toggleOf(TOPICS[at % 2]), 'stopped', 'PX', ms),
  },
};

it.each(Array.from({ length: last - first + 1 }, (_, at) => first + at))(
  'loses no good message, passes no limit and leaves no capacity idle, with seed %i',
  { timeout: 180_000 },
  async (seed) => {
    const random = seeded(seed);
    const pick = (...choices) => choices[Math.floor(random() * choices.length)];
    const chosen = TOPICS.map(() =>
      POLICIES.flatMap((group) => (random() < 0.5 ? [pick(...Object.entries(group))] : [])),
    );
    const byTopic = (make) =>
      Object.fromEntries(TOPICS.map((topic, at) => [topic, make(chosen[at].map(([, policy]) => policy))]));
    const readers = byTopic((stack) => ({
      decorators: [RETRY, ...stack.map(({ decorator }) => decorator)],
      maxInFlight: pick(20, 100),
      timeout: '10s',
    }));
    const instances = pick(2, 3);
    const fleet = await Fleet.start(readers, { instances, seed });
    const promises = new Promises(
      fleet,
      byTopic((stack) => stack),
    );

    let orders = 0;
    const publish = (topic = pick(...TOPICS), flood = undefined) => {
      const [hot, ms] = [flood || pick(true, false), pick(5, 50, 400)];
      const job = () => ({
        key: hot ? 0 : Math.floor(random() * 8),
        product: Math.floor(random() * 30),
        version: Math.floor(random() * 5),
        // Now and then the twin of the one before.
        order: random() < 0.1 ? orders : ++orders,
        ms: random() < 0.03 ? 3500 : ms,
        ...(random() < 0.25 &&
          pick(
            { failures: 1 },
            { failures: 1 },
            { failures: 2 },
            { failures: 1000 },
            { slowDowns: 2, perKey: Boolean(hot) },
          )),
      });
      fleet.publish(flood ?? pick(3, 10, 25), job, topic);
    };
    for (const [at, stack] of chosen.entries())
      for (const [, { flood }] of stack) if (flood) publish(TOPICS[at], flood);
    for (let step = 0; step < 5; step++) {
      publish();
      await fleet.advance(pick(2, 60, 700));
      const [kind, ms] = [pick(...Object.keys(FAULTS)), pick(300, 2000, 2000, 8000, 22_000)];
      const [from, to] = [fleet.now, fleet.now + ms];
      promises.faults.push({ kind, from, to, calmAt: to + FAULTS[kind].recoveryMs });
      await FAULTS[kind].inject(fleet, ms, pick(0, 1, instances - 1));
      publish();
      await fleet.advance(pick(100, ms / 2, ms + 1000));
    }
    await fleet.until(() => promises.faults.every(({ calmAt }) => fleet.now >= calmAt), Infinity);
    for (let bursts = 0; bursts < 3; bursts++) publish();
    await fleet.drained(300_000);

    const story = JSON.stringify({
      instances,
      policies: chosen.map((stack) => stack.map(([name]) => name)),
      faults: promises.faults.map(({ kind, from, to }) => `${kind} ${from}-${to}`),
    });
    expect(promises.broken().slice(0, 5), story).toEqual([]);
  },
);
