import { expect } from 'vitest';

const HOUR = 3_600_000;
const budget = (changes = {}) => ({
  reader: 'clicks/count',
  limit: 10,
  perMs: HOUR,
  paced: false,
  ...changes,
});

const toggleKey = (control, name) => control.keys.toggle(name);

/**
 * What every Control does. `one` and `other` share their state, as two instances do, and `set` writes or
 * deletes a toggle key.
 */
export const CONTRACT = {
  async 'follows a toggle, whatever its case and spacing'({ one, set }) {
    const keys = [toggleKey(one, 'clicks/count'), toggleKey(one, 'web')];
    const heard = [];
    const watch = one.watchToggles(keys, ({ disabledBy }) => heard.push(disabledBy));
    await expect.poll(() => heard).toEqual([[]]);
    await set(keys[0], ' Stopped\r\n');
    await expect.poll(() => watch.state.disabledBy).toEqual([keys[0]]);
    await set(keys[1], '0');
    await expect.poll(() => watch.state.disabledBy).toEqual(keys);
    await set(keys[0], undefined);
    await expect.poll(() => heard).toEqual([[], [keys[0]], keys, [keys[1]]]);
  },

  async 'knows each word, from the first read'({ one, set }) {
    const off = ['stopped', 'disabled', 'paused', 'off', 'false', '0'];
    const words = [...off, 'running', 'enabled', 'on', 'true', '1'];
    for (const word of words) await set(toggleKey(one, word), word);
    const first = await new Promise((resolve) => {
      one.watchToggles(
        words.map((word) => toggleKey(one, word)),
        (state) => state.readAt && resolve(state),
      );
    });
    expect(first.disabledBy).toEqual(off.map((word) => toggleKey(one, word)));
  },

  async 'keeps the state for an unknown word'({ one, set }) {
    const [off, on, marker] = ['off', 'on', 'marker'].map((name) => toggleKey(one, name));
    await set(off, 'stopped');
    const watch = one.watchToggles([off, on, marker], () => {});
    await expect.poll(() => watch.state.disabledBy).toEqual([off]);
    await set(off, 'stoped');
    await set(on, 'stoped');
    await set(marker, 'stopped');
    await expect.poll(() => watch.state.disabledBy).toContain(marker);
    expect(watch.state.disabledBy).toEqual([off, marker]);
  },

  async 'tells a stopped watch nothing'({ one, set }) {
    const key = toggleKey(one, 'web');
    const heard = [];
    one.watchToggles([key], (state) => heard.push(state)).stop();
    const watch = one.watchToggles([key], () => {});
    await set(key, 'stopped');
    await expect.poll(() => watch.state.disabledBy).toEqual([key]);
    expect(heard).toEqual([]);
  },

  async 'grants no more than the limit to callers at once'({ one, other }) {
    const grants = await Promise.all(
      Array.from({ length: 40 }, (_, i) => (i % 2 ? one : other).take(budget(), 3)),
    );
    expect(grants.reduce((sum, { granted }) => sum + granted, 0)).toBe(10);
    const { granted, retryInMs } = await one.take(budget(), 1);
    expect(granted).toBe(0);
    expect(retryInMs).toBeGreaterThan(HOUR - 60_000);
    expect(retryInMs).toBeLessThanOrEqual(HOUR);
  },

  async 'paces a budget evenly'({ one, other }) {
    const paced = budget({ limit: 100, perMs: 100 * HOUR, paced: true });
    expect((await one.take(paced, 50)).granted).toBe(1);
    const { granted, retryInMs } = await other.take(paced, 1);
    expect(granted).toBe(0);
    expect(retryInMs).toBeGreaterThan(HOUR - 60_000);
    expect(retryInMs).toBeLessThanOrEqual(HOUR + 1);
  },

  async 'grants several tokens at once on credit'({ one, other }) {
    const paced = budget({ part: 'credit', limit: 100, perMs: 100 * HOUR, paced: true });
    expect((await one.take(paced, 50, 5)).granted).toBe(5);
    expect((await other.take(paced, 1)).retryInMs).toBeGreaterThan(5 * HOUR - 60_000);
  },

  async 'takes back tokens that were not used'({ one, other }) {
    for (const paced of [true, false]) {
      const scarce = budget({ part: 'back', limit: 1, paced });
      await (await one.take(scarce, 1)).giveBack(1);
      expect([(await other.take(scarce, 2)).granted, (await one.take(scarce, 1)).granted]).toEqual([1, 0]);
    }
  },

  async "adds up what is recorded of a message's deliveries, until it is forgotten"({ one, other }) {
    await Promise.all([
      one.attempts.add('a/b', 'm', { answers: 1, waits: 1, marks: 1 }),
      other.attempts.add('a/b', 'm', { answers: 1, failures: 1 }),
    ]);
    await one.attempts.add('a/b', 'm', { marks: -1 });
    const read = () => Promise.all([other.attempts.read('a/b', 'm'), other.attempts.read('a/c', 'm')]);
    expect(await read()).toMatchObject([{ answers: 2, waits: 1, failures: 1, marks: 0 }, { answers: 0 }]);
    await one.attempts.forget('a/b', 'm');
    expect(await read()).toMatchObject([{ answers: 0 }, { answers: 0 }]);
  },

  async 'refills both kinds of budget'({ one }) {
    for (const paced of [true, false]) {
      const brief = budget({ limit: 1, perMs: 50, paced });
      expect((await one.take(brief, 2)).granted).toBe(1);
      await expect.poll(async () => (await one.take(brief, 2)).granted).toBe(1);
    }
  },

  async 'counts every grant of a long window'({ one }) {
    let total = 0;
    for (let i = 0; i < 110; i++) total += (await one.take(budget({ limit: 100 }), 1)).granted;
    expect(total).toBe(100);
  },

  async 'keeps readers and keys apart, whatever their text'({ one, other }) {
    const keys = [
      undefined,
      '',
      'a',
      'A',
      'a b',
      '{a}',
      '\ud800',
      '\ud801',
      'x'.repeat(1e5),
      `${'x'.repeat(1e5)}y`,
    ];
    const budgets = [
      ...keys.map((key) => [budget({ limit: 1 }), key]),
      [budget({ reader: 'a/b', limit: 1 })],
    ];
    const granted = (control) =>
      Promise.all(budgets.map(async ([each, key]) => (await control.take(each, 1, 1, key)).granted));
    expect(await granted(one)).toEqual(budgets.map(() => 1));
    expect(await granted(other)).toEqual(budgets.map(() => 0));
  },

  async 'leases a key to one caller, and remembers that it finished'({ one, other }) {
    const claims = await Promise.all(
      [one, other, one, other].map((control) => control.claim('a/b', 'k', HOUR)),
    );
    expect(claims.filter((claim) => claim === 'running')).toHaveLength(3);
    await claims.find((claim) => claim !== 'running').finish(HOUR);
    expect([await one.claim('a/b', 'k', HOUR), await other.claim('a/b', 'k', HOUR)]).toEqual([
      'finished',
      'finished',
    ]);
    expect(await other.claim('a/c', 'k', HOUR)).toBeTypeOf('object');
  },

  async 'leaves no mark after a release, even if a renewal comes late'({ one, other }) {
    const lease = await one.claim('a/b', 'k', HOUR);
    await lease.release();
    await lease.renew();
    expect(await other.claim('a/b', 'k', HOUR)).toBeTypeOf('object');
  },

  async 'lets a lease expire, after which it cannot release its successor'({ one, other }) {
    const lease = await one.claim('a/b', 'k', 30.5);
    await expect.poll(() => other.claim('a/b', 'k', HOUR)).toBeTypeOf('object');
    await lease.renew();
    await lease.release();
    expect(await one.claim('a/b', 'k', HOUR)).toBe('running');
  },

  async 'forgets a mark after its window'({ one, other }) {
    await (await one.claim('a/b', 'k', HOUR)).finish(30);
    await expect.poll(() => other.claim('a/b', 'k', HOUR)).toBeTypeOf('object');
  },

  async 'closes twice, and still answers'({ one }) {
    await Promise.all([one.close(), one.close()]);
    expect(await one.claim('a/b', 'k', HOUR)).toBeTypeOf('object');
  },
};
