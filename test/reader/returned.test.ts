import { setImmediate as turn } from 'node:timers/promises';
import { BadRequestException, UsePipes } from '@nestjs/common';
import { Subject } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { Batch, deadLetter, Dedupe, drop, finish, RateLimit, requeue, slowDown } from '../../src/index.js';
import { handlerOf, ID, kit, numbered } from './support.js';

const [F, R, D] = ['finished', 'requeued', 'deadLettered'];
const outcomeOf = ({ n }) => (n === 0 ? deadLetter('refused') : finish());
const write = async ({ n }) => {
  await turn();
  if (n === 0) throw new Error('the write failed');
};
const descending = (items) => items.sort((a, b) => b.n - a.n);

/** It gives the handler a copy of the batch, and refuses an item without `n`. */
const copying = UsePipes({
  transform(items) {
    if (items.some(({ n }) => n === undefined)) throw new BadRequestException('no n');
    return [...items];
  },
});

describe.each([
  ['a batch', [], []],
  ['a batch behind a pipe', [copying], []],
  ['a batch of which a pipe refused an item', [copying], [{}]],
])('%s', (_, decorators, refused) => {
  async function run(handle) {
    const bodies = [...numbered(3), ...refused];
    const app = await kit(handlerOf(handle, [Batch({ size: bodies.length, wait: '1m' }), ...decorators]));
    return (await Promise.all(bodies.map((body) => app.deliver(ID, body)))).slice(0, 3);
  }

  it.each([
    [(items) => items.map(write), [R, F, F]],
    [(items) => items.map(async (item) => outcomeOf(item)), [D, F, F]],
    [(items) => items.map(async (item) => Promise.reject(outcomeOf(item))), [D, F, F]],
    [(items) => Promise.allSettled(items.map(write)), [R, F, F]],
    [(items) => Promise.allSettled(items.map(outcomeOf)), [D, F, F]],
    [(items) => Promise.all(items.map((item) => write(item).catch((error) => error))), [R, F, F]],
    [(items) => new Set(items.map(write)), [R, F, F]],
    [(items) => [write(items[0])], [R, R, R]],
    [(items) => ({ writes: items.map(write) }), [R, R, R]],
    [(items) => new Map(items.map((item) => [item.n, write(item)])), [R, R, R]],
    [(items) => Object.fromEntries(items.map((item) => [item.n, write(item)])), [R, R, R]],
  ])('awaits and obeys %s', async (handle, outcomes) => {
    expect((await run(handle)).map(({ outcome }) => outcome)).toEqual(outcomes);
  });

  it.each([
    [(items) => ({ outcomes: items.map(outcomeOf) }), 'Return the outcome itself'],
    [(items) => [items.map(outcomeOf)], 'Return the outcome itself'],
    [(items) => new Map(items.map((item) => [item.n, outcomeOf(item)])), 'Return the outcome itself'],
    [(items) => descending(items).map(outcomeOf), 'Sort a copy'],
    [(items) => descending(items).map(write), 'Sort a copy'],
  ])('fails for %s, and says what to write', async (handle, fix) => {
    for (const { outcome, error } of await run(handle))
      expect([outcome, error.message]).toEqual([R, expect.stringContaining(fix)]);
  });

  it.each([
    [(items) => void descending(items), F],
    [(items) => descending(items), F],
    [(items) => descending(items).map(async () => {}), F],
    [(items) => descending(items).map(() => deadLetter('all')), D],
    [(items) => items.map(({ n }) => (n ? { status: 'paid' } : { status: 'rejected', reason: 'fraud' })), F],
    [(items) => ({ rowCount: items.length, rows: items, updates: new Subject() }), F],
  ])('finds no mistake in %s', async (handle, expected) => {
    expect((await run(handle)).map(({ outcome }) => outcome)).toEqual([expected, expected, expected]);
  });
});

describe('a call with one message', () => {
  const never = new Promise(() => {});
  const cyclic = { list: [] };
  cyclic.list.push(cyclic, cyclic.list);

  it.each([
    () => new Set().add(never),
    () => new Map().set('last', drop('cached')),
    () => ({ job: 1, done: never }),
    () => ({ ok: false, error: new Error('handled') }),
    () => Promise.allSettled([Promise.reject(new Error('optional'))]),
    () => cyclic,
    () => Buffer.from('x'),
    () => null,
    () => () => {},
  ])('is finished by %s', async (handle) => {
    expect(await (await kit(handlerOf(handle))).deliver(ID, {})).toEqual({ outcome: F, attempts: 1 });
  });

  it('does not go through a collection that the handler keeps', async () => {
    const seen = new Set();
    const reads = [vi.spyOn(seen, 'values'), vi.spyOn(seen, Symbol.iterator)];
    await (await kit(handlerOf(({ n }) => seen.add(n)))).deliver(ID, { n: 1 });
    for (const read of reads) expect(read).not.toHaveBeenCalled();
  });

  it.each([
    [() => [write({ n: 0 })], 'the write failed'],
    [() => new Error('returned'), 'returned'],
    [() => requeue, 'return requeue(…)'],
    [() => ({ result: drop('spam') }), 'Return the outcome itself'],
    [function* () {}, 'whose work nothing runs'],
  ])('fails for %s', async (handle, text) => {
    const { outcome, error } = await (await kit(handlerOf(handle))).deliver(ID, {});
    expect([outcome, error.message]).toEqual([R, expect.stringContaining(text)]);
  });

  it.each([slowDown({ for: '30s' }), requeue({ delay: '5s' }), drop('spam'), deadLetter('odd'), finish()])(
    'obeys a thrown outcome as a returned one (%#)',
    async (outcome) => {
      const returned = await (await kit(handlerOf(() => outcome))).deliver(ID, {});
      const throwing = () => {
        throw outcome;
      };
      for (const handle of [throwing, async () => throwing()]) {
        const app = await kit(handlerOf(handle));
        const end = await app.deliver(ID, {});
        expect(end).toEqual({ ...returned, ...(outcome.slowDown && { delay: end.delay }) });
        expect(app.status(ID).counts.failed).toBe(0);
        if (outcome.slowDown) expect(app.status(ID).holds[0].until).toBeGreaterThan(Date.now() + 25_000);
      }
    },
  );
});

describe('keys', () => {
  const key = ({ id }) => id;

  it.each([
    ['', F],
    [' ', F],
    ['undefined', F],
    ['00000000-0000-0000-0000-000000000000', F],
    ['0001-01-01T00:00:00Z', F],
    [0, 'skipped'],
    ['a', 'skipped'],
  ])('under @Dedupe, a second message with the key %j is %s', async (id, outcome) => {
    const app = await kit(handlerOf(() => {}, [Dedupe({ key, window: '1h' })]));
    await app.deliver(ID, { id });
    expect((await app.deliver(ID, { id })).outcome).toBe(outcome);
    expect(app.lines.some(({ msg }) => msg.includes('is blank'))).toBe(outcome === F);
  });

  it('that are blank share one budget, which can be for 30 days', async () => {
    const app = await kit(
      handlerOf(() => {}, [RateLimit({ limit: 1, per: '30d', key, whenLimited: 'drop' })]),
    );
    const deliver = async () => (await app.deliver(ID, { id: '' })).outcome;
    expect(await deliver()).toBe(F);
    await app.advance('29d');
    expect(await deliver()).toBe('dropped');
    await app.advance('25h');
    expect(await deliver()).toBe(F);
  });
});
