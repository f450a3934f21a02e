import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LEASE_MS } from '../../src/control/slots/exchange-script.js';
import { MemorySlots } from '../../src/control/slots/memory-slots.js';
import { fairShare } from '../../src/control/slots/shares.js';
import { MAX_CLAIMS, MEMBER_MS } from '../../src/control/slots/table.js';
import { spawnRedis } from '../support/redis.js';
import { connectedControl } from './support.js';

const NAME = { reader: 'jobs/work', name: '0', keyed: true };
const HASH = 'queuereader:v1:keyed-slots:jobs/work:0';
const claim = (key, asked, running = 0) => ({
  key,
  running,
  asked,
  wanted: Math.max(asked, running),
  since: 1,
});

async function inRedis() {
  const { url, client } = await spawnRedis();
  /** Dates back every report in a field that starts with `who`. */
  const age = async (hash, field, who, ms) => {
    const entries = (await client.hget(hash, field)).split(' ');
    const older = (entry) => entry.replace(/\d{13}/, (at) => `${at - ms}`);
    await client.hset(
      hash,
      field,
      entries.map((each) => (each.startsWith(who) ? older(each) : each)).join(' '),
    );
  };
  return { client, age, control: await connectedControl(url) };
}

test('fair shares add up to the limit or to all that is wanted, and differ by one at most among the hungry', () => {
  const contenders = fc.array(fc.record({ wanted: fc.nat(12), since: fc.nat(3) }), {
    minLength: 1,
    maxLength: 6,
  });
  const property = fc.property(fc.integer({ min: 1, max: 30 }), contenders, (limit, some) => {
    const all = some.map((each, at) => ({ ...each, id: `${at}` }));
    const shares = all.map((own, at) => fairShare({ limit, now: 0 }, own, all.toSpliced(at, 1)).slots);
    const sum = (numbers) => numbers.reduce((a, b) => a + b);
    expect(sum(shares)).toBe(Math.min(limit, sum(all.map(({ wanted }) => wanted))));
    expect(shares.filter((share, at) => share > all[at].wanted)).toEqual([]);
    expect(Math.min(...shares.filter((share, at) => share < all[at].wanted))).toBeGreaterThanOrEqual(
      Math.max(...shares) - 1,
    );
  });
  fc.assert(property, { seed: 15, numRuns: 1000 });
});

test('Redis and memory give the same answers', async () => {
  const { control } = await inRedis();
  const claims = fc.uniqueArray(fc.tuple(fc.constantFrom('', 'a', 'a b,1 '), fc.nat(4), fc.nat(2)), {
    selector: ([key]) => key,
  });
  const steps = fc.array(fc.tuple(fc.nat(2), fc.option(claims, { freq: 8 })), { maxLength: 20 });
  let runs = 0;
  const play = async (tables, pool, all) => {
    const holders = [0, 1, 2].map((at) => tables.open({ ...NAME, reader: `jobs/${at}`, pool }));
    const answers = [];
    for (const [at, some] of all) {
      const answer = some
        ? await holders[at].exchange(
            5 - at,
            some.map((each) => claim(...each)),
          )
        : void (await holders[at].leave());
      const named = (rivals) =>
        rivals.map(({ id, ...rest }) => [holders.findIndex((each) => each.id === id), rest]);
      answers.push(
        answer && [
          answer.limit,
          answer.strictest,
          [...answer.rivals].map(([at, rivals]) => [at, named(rivals)]),
        ],
      );
    }
    return answers;
  };
  const property = fc.asyncProperty(steps, async (all) => {
    expect(await play(control.slots, `pool ${++runs}`, all)).toEqual(
      await play(new MemorySlots(() => 1), 'pool', all),
    );
  });
  await fc.assert(property, { seed: 15, numRuns: 60 });
});

test('a holder that goes quiet is saved no more, then loses its slots and leaves nothing behind', async () => {
  const { control, client, age } = await inRedis();
  const [dead, live] = [control.slots.open(NAME), control.slots.open(NAME)];
  const many = Array.from({ length: MAX_CLAIMS - 1 }, (_, at) => claim(`${at}`, 1));
  await dead.exchange(5, [{ ...claim('a', 2), wanted: 5 }, ...many]);
  const rivals = async () => (await live.exchange(5, [claim('a', 1)])).rivals.get(0);
  expect(await rivals()).toMatchObject([{ held: 2, wanted: 5 }]);
  await age(HASH, 'holders', dead.id, 4000);
  expect(await rivals()).toMatchObject([{ held: 2, wanted: 2 }]);
  await age(HASH, 'holders', dead.id, LEASE_MS);
  expect(await rivals()).toBeUndefined();
  expect((await client.hkeys(HASH)).sort()).toEqual(['=a', 'holders', 'members']);
  expect(await client.pttl(HASH)).toBeGreaterThan(0);
  expect(await dead.exchange(5, [])).toMatchObject({ unknown: true, holders: 2 });
});

test("a pool member's limit holds until a minute after its last report", async () => {
  const { control, age } = await inRedis();
  const [strict, lax] = ['a/strict', 'a/lax'].map((reader) =>
    control.slots.open({ reader, name: '0', pool: 'db', keyed: false }),
  );
  await strict.exchange(2, []);
  await strict.leave();
  expect(await lax.exchange(9, [])).toMatchObject({ limit: 2, strictest: 'a/strict' });
  await age('queuereader:v1:pool-slots:db', 'members', 'a/strict', MEMBER_MS);
  expect(await lax.exchange(9, [])).toMatchObject({ limit: 9 });
});

test('a refusal is a problem that names the rule', async () => {
  const { control, client } = await inRedis();
  await client.call('ACL', 'SETUSER', 'default', '-hmget');
  expect(await control.slots.open(NAME).exchange(1, [])).toBeUndefined();
  expect(control.problems(NAME.reader)).toEqual([expect.stringMatching(/\+hmget.*Concurrency limits/)]);
});
