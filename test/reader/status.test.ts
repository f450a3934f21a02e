import { expect, test } from 'vitest';
import { drop, PermanentError } from '../../src/index.js';
import { RecentLag } from '../../src/reader/scheduler/calls/lag.js';
import { CommonReasons } from '../../src/reader/core/reasons.js';
import { spawnNsqd } from '../support/daemons.js';
import { handlerOf, service } from './support.js';

test('the commonest reason outlasts a flood of rare ones, and gives way to a newer one', () => {
  const reasons = new CommonReasons();
  for (let n = 0; n < 1000; n++) {
    if (n % 5 === 0) reasons.add('dropped', `user u${n}`, n);
    reasons.add('dropped', `rare ${'!'.repeat(n)}`, n);
  }
  expect(reasons.commonest(1000)).toEqual({ dropped: 'user u0' });
  for (let n = 0; n < 5; n++) reasons.add('dropped', 'new', 90_000);
  expect(reasons.commonest(300_000)).toEqual({ dropped: 'new' });
});

test('an HTTP status is a reason of its own, and the example is a recent one', () => {
  const reasons = new CommonReasons();
  for (const text of ['404 for o1', '503 for o2', '503 for o3']) reasons.add('failed', text, 0);
  expect(reasons.commonest(0)).toEqual({ failed: '503 for o2' });
  reasons.add('failed', '503 for o4', 60_000);
  expect(reasons.commonest(60_000)).toEqual({ failed: '503 for o4' });
});

test('the lag is that of the oldest recent first attempt, for as long as messages are handled', () => {
  const lag = new RecentLag();
  expect(lag.read(0, true)).toBeUndefined();
  lag.add(3_600_000, 5, 0);
  expect(lag.read(0, false)).toBe(3_600_000);
  for (const ms of [10, 90_000, 20]) lag.add(ms, 1, 1000);
  expect(lag.read(1000, false)).toBe(90_000);
  for (const at of [6000, 11_000]) lag.add(30, 1, at);
  expect([lag.read(11_000, false), lag.read(60_000, true), lag.read(60_000, false)]).toEqual([
    30,
    30,
    undefined,
  ]);
});

test('a reader reports why its messages go wrong, and how old they are', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('jobs', 1001, 1002, 1003, 1004, 1005);
  const published = Date.now();
  const work = handlerOf((n) => {
    if (n === 1001) return drop('rare');
    if (n === 1005) throw new PermanentError('no such account');
    return drop(`unknown campaign ${n}`);
  });
  await expect.poll(() => Date.now() - published).toBeGreaterThan(100);
  const { status } = await service(work, { nsq: { nsqd: [nsqd.tcp] } });
  await expect.poll(() => status().counts).toMatchObject({ dropped: 4, deadLettered: 1 });
  expect(status().reasons).toEqual({
    dropped: 'unknown campaign 1002',
    deadLettered: 'no such account',
    failed: 'no such account',
  });
  expect(status().lagMs).toBeGreaterThan(90);
});
