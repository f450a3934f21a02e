import { describe, expect, it } from 'vitest';
import { postpone, requeue, Retry } from '../../src/index.js';
import { spawnNsqd } from '../support/daemons.js';
import { spawnRedis } from '../support/redis.js';
import { handlerOf, ID, kit, service } from './support.js';

const DAY = 86_400_000;
const fail = () => Promise.reject(new Error('down'));

describe('in the test kit', () => {
  it('waits for a requeue of 100 days, and calls once', async () => {
    let calls = 0;
    const app = await kit(handlerOf(() => (++calls === 1 ? requeue({ delay: '100d' }) : undefined)));
    expect(await app.deliverUntilDone(ID, {})).toMatchObject({ outcome: 'finished', attempts: 2 });
  });

  it('spends no attempt on postpone, however often', async () => {
    let calls = 0;
    const handle = () => (++calls <= 30 ? postpone({ for: '2h' }) : fail());
    const app = await kit(handlerOf(handle, [Retry({ maxAttempts: 3 })]));
    expect(await app.deliverUntilDone(ID, {})).toMatchObject({ reason: 'failed on attempt 3 of 3' });
    expect(calls).toBe(33);
  });

  it('postpones until a date, and refuses what is none or too far', async () => {
    const app = await kit(handlerOf(({ at }) => postpone({ until: new Date(at) })));
    const { delay } = await app.deliver(ID, { at: Date.now() + 3 * DAY });
    expect(Math.round(delay / 60_000)).toBe(3 * 24 * 60);
    expect((await app.deliver(ID, { at: 'soon' })).error.message).toMatch(/not a valid Date/);
    expect((await app.deliver(ID, { at: Date.now() + 400 * DAY })).error.message).toMatch(/366 days/);
  });

  it('retries for a time, and by maxAttempts only if that is given', async () => {
    const retry = { for: '2d', delay: '1h', maxDelay: '1h' };
    const app = await kit(handlerOf(fail, [Retry(retry)]));
    const { attempts, reason } = await app.deliverUntilDone(ID, {});
    expect(reason).toMatch(/over 48h0m0s after the first/);
    expect(attempts).toBeGreaterThanOrEqual(49);
    const capped = await kit(handlerOf(fail, [Retry({ ...retry, maxAttempts: 4 })]));
    expect(await capped.deliverUntilDone(ID, {})).toMatchObject({ outcome: 'deadLettered', attempts: 4 });
  });
});

describe('on an nsqd that cuts each delay short', () => {
  async function start(handle, decorators, flags) {
    const [nsqd, redis] = await Promise.all([spawnNsqd(flags), spawnRedis()]);
    await nsqd.create('jobs', 'work');
    const options = { nsq: { nsqd: [nsqd.tcp] }, redis: redis.url };
    const open = () => service(handlerOf(handle, decorators), options);
    return { nsqd, redis, open };
  }

  it('makes no call and spends no attempt before the time, also in another instance', async () => {
    const times = [];
    const handle = () => (times.push(Date.now()) === 1 ? requeue({ delay: '6s' }) : undefined);
    const { nsqd, open } = await start(handle, [Retry({ maxAttempts: 2 })], ['--max-req-timeout=200ms']);
    const first = await open();
    await nsqd.publish('jobs', {});
    await expect.poll(first.counts).toMatchObject({ requeued: 1 });
    await first.app.close();
    const second = await open();
    await expect.poll(second.counts, { timeout: 20_000 }).toMatchObject({ finished: 1, deadLettered: 0 });
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(6000);
    expect(second.counts().handedBack).toBeGreaterThan(0);
    expect(second.status().lagMs).toBeLessThan(times[1] - times[0] - 5000);
  });

  it('runs the message early if its record is lost', async () => {
    let calls = 0;
    const handle = () => (++calls === 1 ? postpone({ for: '3d' }) : undefined);
    const { nsqd, redis, open } = await start(handle, [], ['--max-req-timeout=200ms']);
    const { counts } = await open();
    await nsqd.publish('jobs', {});
    await expect.poll(() => counts().handedBack).toBeGreaterThan(0);
    expect(calls).toBe(1);
    await redis.client.flushall();
    await expect.poll(counts).toMatchObject({ finished: 1 });
  });
});
