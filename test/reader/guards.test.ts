// Each of these holds by one small guard, which only a rare order of events needs.
import { expect, it } from 'vitest';
import { EXCHANGE } from '../../src/control/slots/exchange-script.js';
import { Batch, Concurrency, Dedupe, finish, RateLimit, Retry } from '../../src/index.js';
import { KeySlots } from '../../src/reader/core/limits/key-slots.js';
import { spawnRedis } from '../support/redis.js';
import { Model } from './model.js';
import { Fleet } from './simulation/fleet.js';
import { aborted, ID } from './support.js';

const fleetOf = (instances, ...decorators) => Fleet.start({ jobs: { decorators } }, { instances });

/** Lets virtual time pass until the promise has settled. */
async function settled(fleet, promise) {
  let isSettled = false;
  void promise.then(() => (isSettled = true));
  await fleet.until(() => isSettled, 10_000, 10);
  return promise;
}

it('a batch that comes due while a suspect runs alone waits for it', async () => {
  const handle = ([{ ms = 0 }], _, model) => model.sleep(ms);
  const model = await Model.start(handle, [Batch({ size: 5, wait: '1s' }), Retry({ maxAttempts: 3 })]);
  model.publishMany(2);
  await model.clock.advance(10);
  model.publish({ ms: 2000 }).attempts = 5;
  await model.clock.advance(5000);
  expect(model.calls.map(({ jobs }) => jobs.length)).toEqual([1, 2]);
  expect(model.calls[1].at).toBeGreaterThan(2000);
});

it.each([
  ['waiting', [Concurrency({ limit: 1 })]],
  ['running', []],
])(
  'a message that was %s through a missed touch is not started beside its next delivery',
  async (_, limits) => {
    const fleet = await fleetOf(1, ...limits);
    const messages = fleet.publish(2, () => ({ ms: 6000 }));
    await fleet.advance(100);
    fleet.freeze(0, 4000);
    await fleet.advance(5800);
    expect(messages.map(({ runs }) => runs)).toEqual(limits.length > 0 ? [1, 0] : [1, 1]);
    await fleet.advance(30_000);
    if (limits.length > 0) expect(messages[1].runs).toBe(1);
  },
);

it('calls that were aborted for a lost connection are no outage of the upstream', async () => {
  const model = await Model.start((_, { signal }) => aborted(signal));
  model.publishMany(20);
  await model.clock.advance(100);
  model.reconnect();
  await model.clock.advance(100);
  expect(model.reader.status()).toMatchObject({ counts: { lost: 20 }, holds: [] });
});

it('a failure that decide finishes leaves no dedupe mark', async () => {
  const handle = ({ id }) => (id === 0 ? Promise.reject(new Error('down')) : undefined);
  const model = await Model.start(handle, [
    Dedupe({ key: () => 'same', window: '1h' }),
    Retry({ decide: finish }),
  ]);
  for (let twins = 0; twins < 3; twins++) {
    model.publish({});
    await model.clock.advance(100);
  }
  expect(model.messages.map(({ runs }) => runs)).toEqual([1, 1, 0]);
});

it('a reader that is disabled again while it reads its throttle stays disabled', async () => {
  const model = await Model.start(() => {});
  model.control.throttles.prepare = () => model.sleep(100);
  for (const off of [true, false, true]) model.setToggle(off);
  model.publish({});
  await model.clock.advance(1000);
  expect(model.calls).toEqual([]);
});

it('a process that was frozen past its lease starts no call on the slots that it had', async () => {
  const fleet = await fleetOf(2, Concurrency({ limit: 1 }));
  fleet.publish(1, () => ({ ms: 1000 }));
  await fleet.advance(100);
  fleet.freeze(fleet.calls[0].instance.at, 25_000);
  await fleet.advance(22_500);
  fleet.publish(10, () => ({ ms: 10_000 }));
  await fleet.advance(2400);
  expect(fleet.running.size).toBe(2);
  await fleet.advance(1000);
  expect(fleet.running.size).toBe(1);
});

it('slots that are being given back are not used', () => {
  const slots = Object.assign(new KeySlots(''), { allowed: 3, held: 3 });
  expect(slots.claim('me', { limit: 3, now: 0 }, 1, 100).asked).toBe(1);
  expect(slots.allowed).toBe(1);
});

it('room to postpone that is being given back is not used', async () => {
  const model = await Model.start(() => {}, [RateLimit({ limit: 1, per: '1m', key: () => 'hot' })]);
  let reserved = 0;
  model.control.postponed = {
    reserve: (_, { wanted }) => model.sleep(400).then(() => wanted, void (reserved = wanted)),
  };
  model.publishMany(3);
  await model.until(() => reserved === 2, 5000, 10);
  model.publishMany(50);
  await model.clock.advance(100);
  expect([reserved, model.deferred]).toEqual([2, 2]);
});

it('a mark that lands after its deadline is not counted twice', async () => {
  const fleet = await fleetOf(1);
  const { attempts } = fleet.instances[0].control;
  fleet.freezeRedis(2000);
  await settled(fleet, attempts.add(ID, 'a', { marks: 1, strikes: 1 }));
  await fleet.advance(5000);
  expect(await settled(fleet, attempts.read(ID, 'a'))).toMatchObject({ marks: 1, strikes: 1, shared: true });
});

it('an exchange of slots that a later one has overtaken is refused', async () => {
  const { client } = await spawnRedis();
  const exchange = async (sequence, claim) =>
    (await EXCHANGE(client, '', ['slots'], [['me', sequence, 5, '', claim]]))[0];
  await exchange(2, '=key 3,3,3,0 ');
  expect(await exchange(1, '=key 0,0,0,0 ')).toBeNull();
  expect(await client.hget('slots', '=key')).toMatch(/^me,3,/);
});

it.each([
  ['of this instance', 0],
  ['of another', 1],
])('a release that Redis missed spares a newer lease %s', async (_, at) => {
  const fleet = await fleetOf(3);
  const claim = (by, ms) => settled(fleet, fleet.instances[by].control.claim(ID, 'key', ms));
  const lease = await claim(0, at === 0 ? 30_000 : 100);
  fleet.cutOff(0, 1000);
  await settled(fleet, lease.release());
  await fleet.advance(200);
  expect(await claim(at, 30_000)).toHaveProperty('release');
  await fleet.advance(5000);
  expect(await claim(2, 30_000)).toBe('running');
});
