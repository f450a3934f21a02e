import { describe, expect, test } from 'vitest';
import { Concurrency, Handler, MaxAge, On, RateLimit, requeue } from '../../../src/index.js';
import { Model } from '../model.js';
import { handlerOf, ID, kit, latch } from '../support.js';
import { byKey } from './support.js';

describe('@Concurrency', () => {
  test('shows as a hold in the status and the metrics, for as long as a message waits', async () => {
    const gate = latch();
    const app = await kit(handlerOf(() => gate, [Concurrency({ limit: 2, key: byKey, pool: 'db' })]));
    const held = () =>
      app.metrics().find(({ name, tags }) => name.endsWith('held') && tags.by === 'concurrency')?.value;
    const results = Promise.all([1, 2, 3].map(() => app.deliver(ID, { key: 'secret' })));
    await app.advance('10s');
    expect(app.status(ID)).toMatchObject({
      state: 'held',
      running: 2,
      holds: [{ by: 'concurrency', reason: 'at the limit of 2 calls at once for each key in the pool "db"' }],
    });
    expect(held()).toBe(1);
    gate.open();
    expect((await results).map(({ outcome }) => outcome)).toEqual(['finished', 'finished', 'finished']);
    expect([app.status(ID).holds, held()]).toEqual([[], 0]);
  });

  test.each([1, 'auto'])('of %s on one method lets the other methods past', async (limit) => {
    const gate = latch();
    class Work {
      slow() {
        return gate;
      }
      handle() {}
    }
    for (const decorate of [On('slow'), Concurrency({ limit })]) decorate(Work.prototype, 'slow', {});
    Handler({ topic: 'jobs', channel: 'work', routeBy: 'type', maxInFlight: 10 })(Work);
    const app = await kit(Work);
    const slow = Array.from({ length: 20 }, () => app.deliver(ID, { type: 'slow' }));
    expect(await slow.at(-1)).toMatchObject({
      outcome: 'requeued',
      reason: expect.stringMatching(/^over the/),
    });
    expect((await app.deliver(ID, { type: 'other' })).outcome).toBe('finished');
    expect(app.status(ID).inFlight).toBeLessThan(10);
    gate.open();
  });

  test('by key lets other keys past while something else has lowered the intake', async () => {
    const decorators = [Concurrency({ limit: 1, key: byKey }), RateLimit({ limit: 5, per: '1s' })];
    const model = await Model.start(({ ms }) => model.sleep(ms), decorators);
    model.publishMany(40, () => ({ key: 'hot', ms: 20_000 }));
    model.publish({ key: 'cold', ms: 1 });
    expect(await model.until(() => model.counts.finished === 1, 30_000)).toBeLessThan(10_000);
  });

  test('fails a message that has no key', async () => {
    const app = await kit(handlerOf(() => {}, [Concurrency({ limit: 1, key: byKey })]));
    expect(`${(await app.deliver(ID, {})).error}`).toContain('The key of @Concurrency gave undefined');
  });
});

describe('@MaxAge', () => {
  test.each([
    [undefined, 'dropped'],
    ['deadLetter', 'deadLettered'],
  ])('with whenExpired %s, has an old message %s', async (whenExpired, outcome) => {
    const app = await kit(handlerOf(() => {}, [MaxAge('1h', { whenExpired })]));
    expect((await app.deliver(ID, {}, { age: '59m' })).outcome).toBe('finished');
    expect(await app.deliver(ID, {}, { age: '61m' })).toMatchObject({
      outcome,
      reason: 'older than its maximum age of 1h0m0s',
    });
  });

  test('counts the time spent waiting, for a limit or a retry', async () => {
    const handle = ({ again }) => again && requeue({ delay: '4s' });
    const app = await kit(handlerOf(handle, [MaxAge('10s'), RateLimit({ limit: 1, per: '4s' })]));
    const results = await Promise.all([1, 2, 3, 4].map(() => app.deliver(ID, {})));
    expect(results.map(({ outcome }) => outcome)).toEqual(['finished', 'finished', 'finished', 'dropped']);
    expect(await app.deliverUntilDone(ID, { again: true })).toMatchObject({
      outcome: 'dropped',
      attempts: 4,
    });
  });

  test('lets a replayed message through', async () => {
    const model = await Model.start(() => {}, [MaxAge('1h')]);
    for (const replayed of [true, false]) model.publish({}, { replayed });
    for (const message of model.messages) message.publishedAt -= 7_200_000;
    await model.clock.advance(100);
    expect([model.calls.map(({ jobs }) => jobs[0].id), model.counts.dropped]).toEqual([[0], 1]);
  });
});

test.each([
  [[Concurrency({ limit: 0 })], /@Concurrency limit is 0, which is neither a whole number from 1/],
  [[Concurrency({ limit: 'five' })], /@Concurrency limit is "five"/],
  [[Concurrency({ limit: 1, key: 'customer' })], /@Concurrency key .* not a function/],
  [[Concurrency({ limit: 1, pool: '' })], /@Concurrency pool/],
  [
    [Concurrency({ limit: 'auto', key: byKey })],
    /@Concurrency has key with limit "auto".*second @Concurrency/,
  ],
  [[Concurrency({ limit: 1, pool: 'db' }), Concurrency({ limit: 2, pool: 'db' })], /pool "db" twice/],
  [[MaxAge('an hour')], /@MaxAge age is "an hour", which is not a duration/],
  [[MaxAge('1h', { whenExpired: 'skip' })], /@MaxAge whenExpired/],
])('bad options stop the start (%#)', async (decorators, message) => {
  await expect(kit(handlerOf(() => {}, decorators))).rejects.toThrow(message);
});
