import { describe, expect, it } from 'vitest';
import { decodeMoved, encodeMoved, fairKey, laneTopic } from '../../src/formats/lane.js';
import { Batch, Concurrency, Fair, RateLimit, Retry, slowDown } from '../../src/index.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { handlerOf, ID, kit, latch, service, takeDeadLetters } from './support.js';

const key = ({ tenant }) => tenant;
const mails = (tenant, count, rest = {}) => Array.from({ length: count }, (_, n) => ({ tenant, n, ...rest }));
const countOf = (calls, tenant) => calls.filter((mail) => mail.tenant === tenant).length;

describe('the order of calls', () => {
  async function run(decorators, bodies, options) {
    const calls = [];
    const app = await kit(handlerOf((mail) => void calls.push(mail), decorators, options));
    await Promise.all(bodies.map((body) => app.deliver(ID, body)));
    return calls;
  }

  it.each([
    ['a rate limit', RateLimit({ limit: 1, per: '1s' })],
    ['a concurrency limit', Concurrency({ limit: 1 })],
  ])('takes keys in turn under %s', async (_, limit) => {
    const calls = await run([Fair({ key }), limit], [...mails('big', 40), ...mails('small', 4)]);
    expect(countOf(calls.slice(0, 10), 'small')).toBe(4);
    expect(calls.filter(({ tenant }) => tenant === 'big')).toEqual(mails('big', 40));
  });

  it('goes by weight', async () => {
    const decorators = [Fair({ key, weight: ({ weight }) => weight }), RateLimit({ limit: 1, per: '1s' })];
    const calls = await run(decorators, [...mails('a', 50, { weight: 1 }), ...mails('b', 50, { weight: 3 })]);
    expect(Math.abs(countOf(calls.slice(0, 40), 'b') - 30)).toBeLessThanOrEqual(1);
  });

  it('fills a batch from all keys', async () => {
    const decorators = [Fair({ key }), Batch({ size: 10, wait: '1s' })];
    const batches = [];
    const first = latch();
    const app = await kit(
      handlerOf((items) => (batches.push(items), first.then(() => {})), decorators, { maxInFlight: 10 }),
    );
    const bodies = [...mails('big', 130), ...mails('small', 5)];
    const all = Promise.all(bodies.map((body) => app.deliver(ID, body)));
    await expect.poll(() => batches.length).toBe(10);
    first.open();
    await all;
    expect(batches.map((items) => countOf(items, 'small')).slice(9, 12)).toEqual([0, 5, 0]);
  });

  it('gives a freed slot to the key that holds fewer than its share', async () => {
    const [calls, ends] = [[], []];
    const handle = (mail) => (calls.push(mail), new Promise((resolve) => ends.push(resolve)));
    const app = await kit(handlerOf(handle, [Fair({ key })], { maxInFlight: 4 }));
    for (const body of [...mails('slow', 10), ...mails('quick', 10)]) void app.deliver(ID, body);
    await expect.poll(() => calls.length).toBe(4);
    for (const at of [0, 1, 4, 5, 6]) {
      const before = calls.length;
      ends[at]();
      await expect.poll(() => calls.length).toBe(before + 1);
    }
    expect(calls.slice(4).map(key)).toEqual(Array(5).fill('quick'));
  });

  it.each([
    [{}, /key of @Fair gave undefined/],
    [{ tenant: 'a', weight: 0 }, /weight of @Fair gave 0/],
    [{ tenant: 'a', weight: '3' }, /weight of @Fair gave string/],
  ])('fails %j, and names the cause', async (body, cause) => {
    const app = await kit(handlerOf(() => {}, [Fair({ key, weight: ({ weight }) => weight })]));
    expect((await app.deliver(ID, body)).error.message).toMatch(cause);
  });

  it('stops the start on an ephemeral channel', async () => {
    const handler = handlerOf(() => {}, [Fair({ key })], { channel: 'work#ephemeral' });
    await expect(kit(handler)).rejects.toThrow(/@Fair keeps messages.*Use a durable one/);
  });

  it('stops one key, and lets it go again', async () => {
    const app = await kit(handlerOf(() => {}, [Fair({ key })]));
    app.disable(ID, { key: 'a' });
    expect(await app.deliverUntilDone(ID, { tenant: 'a' })).toMatchObject({ reason: 'its key is disabled' });
    expect((await app.deliver(ID, { tenant: 'b' })).outcome).toBe('finished');
    expect(app.status(ID).fair.disabled).toEqual([{ key: 'a', running: 0 }]);
    app.enable(ID, { key: 'a' });
    expect((await app.deliver(ID, { tenant: 'a' })).outcome).toBe('finished');
  });

  it('holds its key for a slowDown with perKey', async () => {
    const handle = ({ n }) => (n === 0 ? slowDown({ for: '1m', perKey: true }) : undefined);
    const app = await kit(handlerOf(handle, [Fair({ key })]));
    await app.deliver(ID, { tenant: 'a', n: 0 });
    expect(await app.deliver(ID, { tenant: 'a' })).toMatchObject({ reason: 'a slowDown holds its key' });
    expect((await app.deliver(ID, { tenant: 'b' })).outcome).toBe('finished');
  });

  it('is named by the status of a reader without it that reaches maxPostponed', async () => {
    const limits = [RateLimit({ limit: 1, per: '1h', key }), RateLimit({ limit: 2, per: '1s' })];
    const app = await kit(handlerOf(() => {}, limits, { maxPostponed: 2 }));
    for (const body of mails('a', 5)) void app.deliver(ID, body);
    await expect.poll(() => app.status(ID).holds[0]?.reason).toMatch(/^maxPostponed is reached.*@Fair/);
  });
});

describe("a lane's format", () => {
  const header = { key: 'a"\n😀', id: '0123456789abcdef', ms: 1e12, ns: 7, attempts: 2, movedAt: 2e12 };

  it('is version 1, and gives any bytes back', () => {
    const stored =
      '{"queuereaderLane":1,"key":"a","id":"01","ms":5,"ns":6,"attempts":0,"movedAt":7,"crc32":891568578}\nabc';
    expect(decodeMoved(Buffer.from(stored))).toMatchObject({
      header: { id: '01' },
      body: Buffer.from('abc'),
    });
    const body = Buffer.from([0, 10, 255, 10]);
    expect(decodeMoved(encodeMoved(header, body))).toMatchObject({ header, body });
  });

  it('takes no message that is cut short anywhere', () => {
    const moved = encodeMoved(header, Buffer.from('abc'));
    for (let end = 0; end < moved.length; end++)
      expect(decodeMoved(moved.subarray(0, end))).toBeTypeOf('string');
  });

  it('has names that fit NSQ, and keys of a bounded length that stay apart', () => {
    expect(laneTopic('t'.repeat(64), 'c'.repeat(64), 63)).toMatch(/^[\w.-]{1,64}$/);
    const keys = ['x'.repeat(5000), `${'x'.repeat(5000)}y`, '\ud800', '\ud801', '😀'.repeat(200)].map(
      fairKey,
    );
    expect(new Set(keys).size).toBe(5);
    for (const start of ['', 'a']) expect(fairKey(start + '😀'.repeat(200))).toMatch(/😀…/);
    expect(keys.map(fairKey)).toEqual(keys);
    expect(keys.map((each) => Buffer.from(each).toString())).toEqual(keys);
  });
});

describe('on nsqd', () => {
  async function cluster({ flags, hasRedis = true } = {}) {
    const [nsqd, redis] = await Promise.all([spawnNsqd(flags), hasRedis && spawnRedis()]);
    await nsqd.create('jobs', 'work');
    const lanes = async () => {
      const { topics } = await nsqd.get('/stats?format=json');
      return topics
        .filter(({ topic_name }) => /lane\d+$/.test(topic_name))
        .flatMap(({ channels }) => channels);
    };
    const total = async (field) => (await lanes()).reduce((sum, lane) => sum + lane[field], 0);
    const calls = [];
    const start = (decorators, handle = () => {}) =>
      service(
        handlerOf((mail, ctx) => (calls.push({ ...mail, ctx }), handle(mail, ctx)), decorators),
        { nsq: { nsqd: [nsqd.tcp] }, ...(redis && { redis: redis.url }) },
      );
    const disable = (...keys) =>
      redis.client.set(
        `queuereader:v1:disabled-keys:${ID}`,
        JSON.stringify({ version: 1, keys: keys.map((each) => ({ key: each })) }),
      );
    return { nsqd, redis, total, calls, start, disable };
  }
  const LONG = { timeout: 25_000 };

  it.each([
    ['a limit for all', [RateLimit({ limit: 10, per: '1s' })], true],
    ['a limit for each key', [RateLimit({ limit: 4, per: '1h', key })], true],
    ['a limit for all, without Redis', [RateLimit({ limit: 10, per: '1s' })], false],
  ])('lets a few pass a flood under %s', async (_, limits, hasRedis) => {
    const { nsqd, total, calls, start } = await cluster({ hasRedis });
    await nsqd.publish('jobs', ...mails('big', 2000), ...mails('small', 4));
    const { status, counts } = await start([Fair({ key }), ...limits]);
    await expect.poll(() => countOf(calls, 'small'), LONG).toBe(4);
    expect(countOf(calls, 'big')).toBeLessThan(200);
    await expect.poll(() => status().fair.heaviest).toMatchObject([{ key: 'big' }]);
    expect(await total('message_count')).toBeLessThanOrEqual(2000);
    expect(counts().moved).toBeGreaterThan(1700);
    expect(await total('requeue_count')).toBe(0);
  });

  it('moves nothing without a backlog, and keeps no connection to an empty lane', async () => {
    const { nsqd, total, calls, start } = await cluster();
    const { counts } = await start([Fair({ key })]);
    for (let round = 1; round <= 10; round++) {
      await nsqd.publish('jobs', ...mails('a', 30), ...mails(`b${round}`, 3));
      await expect.poll(() => calls.length).toBe(33 * round);
    }
    expect(counts().moved).toBe(0);
    await expect.poll(() => total('client_count')).toBe(0);
  });

  it("keeps a disabled key's messages as they were, through a restart and the loss of Redis's data", async () => {
    const { nsqd, redis, total, calls, start, disable } = await cluster();
    await nsqd.create('jobs', 'witness');
    await disable('a');
    await nsqd.publish('jobs', ...mails('a', 300), ...mails('b', 1));
    const first = await start([Fair({ key })]);
    await expect.poll(first.counts).toMatchObject({ moved: 300, finished: 1 });
    await expect.poll(() => first.status().fair.heaviest).toMatchObject([{ key: 'a', messages: 300 }]);
    expect(await total('requeue_count')).toBe(0);
    await first.app.close();
    expect(calls.map(key)).toEqual(['b']);

    await redis.client.flushall();
    const originals = [];
    const witness = handlerOf((_, ctx) => void originals.push(ctx), [], { channel: 'witness' });
    await service(witness, { nsq: { nsqd: [nsqd.tcp] } });
    await start([Fair({ key }), Retry({ maxAttempts: 1 })]);
    await expect.poll(() => [calls.length, originals.length]).toEqual([301, 301]);
    const seen = (all) => all.map(({ id, timestamp, body }) => `${id} ${+timestamp} ${body}`).sort();
    expect(seen(calls.map(({ ctx }) => ctx))).toEqual(seen(originals));
    expect(calls.filter(({ ctx }) => ctx.attempts === 1).length).toBeGreaterThan(290);
    await expect.poll(() => total('client_count'), LONG).toBe(0);
  });

  it('retries a moved message in its lane, and dead-letters its original bytes', async () => {
    const { nsqd, redis, calls, start, disable } = await cluster();
    await disable('a');
    const { counts } = await start([Fair({ key }), Retry({ maxAttempts: 2, delay: 0 })], () =>
      Promise.reject(new Error('no')),
    );
    await nsqd.publish('jobs', { tenant: 'a' });
    await expect.poll(counts).toMatchObject({ moved: 1 });
    await redis.client.del(`queuereader:v1:disabled-keys:${ID}`);
    const [letter] = await takeDeadLetters(nsqd, 1);
    expect(calls.map(({ ctx }) => ctx.attempts)).toEqual([1, 2]);
    expect([letter.header.id, String(letter.body)]).toEqual([calls[0].ctx.id, '{"tenant":"a"}']);
  });

  it('makes a whole dead letter of a message with a damaged or newer header', async () => {
    const { nsqd, calls, start } = await cluster();
    const bodies = [
      '{"queuereaderLane":1,"key":"a"}\n{}',
      '{"queuereaderLane":2,"x":1}\n{}',
      '{"tenant":"a"}',
    ];
    await nsqd.publish('jobs.work.lane5', ...bodies);
    await start([Fair({ key })]);
    const letters = await takeDeadLetters(nsqd, 3);
    expect(Object.fromEntries(letters.map(({ body, header }) => [body, header.reason]))).toEqual({
      [bodies[0]]: "its lane's header is damaged",
      [bodies[1]]: "its lane's header is from a newer release",
      [bodies[2]]: 'it is in a lane, and has no header',
    });
    expect(calls).toEqual([]);
  });

  it('postpones a message that nsqd refuses to move, and says what to mend', async () => {
    const { nsqd, redis, calls, start, disable } = await cluster({ flags: ['--max-msg-size=100'] });
    await disable('a');
    const { status, counts } = await start([Fair({ key })]);
    await nsqd.publish('jobs', { tenant: 'a' });
    await expect.poll(() => status().problems.join(), LONG).toMatch(/raise nsqd's --max-msg-size/);
    await expect.poll(() => counts().handedBack).toBeGreaterThan(0);
    await redis.client.del(`queuereader:v1:disabled-keys:${ID}`);
    await expect.poll(() => calls.length, LONG).toBe(1);
    expect(counts().moved).toBe(0);
  });

  it('gives each heavy key a lane of its own, which all instances agree on', async () => {
    const { nsqd, start, disable } = await cluster();
    const tenants = ['a', 'b', 'c', 'd'];
    await disable(...tenants);
    const fleet = await Promise.all([1, 2].map(() => start([Fair({ key, lanes: 4 })])));
    await nsqd.publish('jobs', ...tenants.flatMap((tenant) => mails(tenant, 200)));
    await expect.poll(() => fleet[0].counts().moved + fleet[1].counts().moved).toBe(800);
    for (const { status } of fleet) {
      const named = (field) =>
        status()
          .fair.heaviest.map((each) => each[field])
          .sort();
      await expect.poll(() => named('key')).toEqual(tenants);
      expect(named('lane')).toEqual([0, 1, 2, 3]);
    }
  });
});
