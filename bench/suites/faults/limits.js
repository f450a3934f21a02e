// Limits together, and what waits for them.
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, startProcess } from '../../../scripts/processes.js';
import { target } from '../../report.js';
import { now, play, times, until } from './stage.js';

const TWO = ['Concurrency', { limit: 2 }];
const perSecond = (limit) => ['RateLimit', { limit, per: '1s' }];

export async function together() {
  const cases = [
    ['2 at once and 3 a second', { policies: [TWO, perSecond(3)] }, 3],
    ['2 at once and 8 a second', { policies: [TWO, perSecond(8)] }, 5],
    ['a throttle of 2 at once and 3 a second', { throttle: ['--concurrency=2', '--rate=3/s'] }, 3],
  ];
  for (const [name, { policies, throttle }, lower] of cases) {
    await play({ readers: [{ policies }], instances: 4, redisMs: 20 }, async (stage) => {
      const args = [CLI, 'throttle', 'jobs/work', '--redis', stage.redis.url];
      if (throttle) await (await startProcess(process.execPath, [...args, ...throttle])).ended;
      await sleep(1000);
      await stage.publish(1000, () => ({ ms: 400 }));
      await sleep(2000);
      const before = stage.calls.length;
      await sleep(20_000);
      target(`${name}: % of the lower`, (5 * (stage.calls.length - before)) / lower, { atLeast: 90 });
    });
  }
}

export async function ownPace() {
  const readers = [{ policies: [['Concurrency', { limit: 1, key: true }]] }];
  for (const instances of [1, 3]) {
    await play({ readers, instances }, async (stage) => {
      await stage.publish(1, () => ({ key: 'slow', ms: 5000 }));
      await until(() => stage.done() === 1, 10);
      await stage.publish(300, () => ({ key: 'quick', ms: 20 }));
      const seconds = await until(() => stage.done() === 301, 40);
      target(`300 calls of 20 ms after another key's of 5 s, on ${instances}, s`, seconds, { atMost: 14 });
    });
  }
}

const hotKey = (maxPostponed) => [
  { maxPostponed, policies: [['RateLimit', { limit: 5, per: '1s', key: true }]] },
];

export function restarts() {
  return play({ readers: hotKey(1000) }, async (stage) => {
    await stage.publish(600, () => ({ key: 'hot' }));
    for (const signal of ['SIGTERM', 'SIGKILL']) {
      await sleep(3000);
      await stage.instances.at(-1).stop(signal);
      await stage.start();
    }
    await stage.publish(200, () => ({ key: 'hot' }));
    await stage.publish(1, () => ({ key: 'cold' }));
    const seconds = await until(() => stage.done(({ key }) => key === 'cold') === 1, 20);
    target('a cold key behind a hot one, after two restarts, s', seconds, { atMost: 1 });
  });
}

export function cap() {
  const flags = ['--queue-scan-selection-count=401'];
  return play({ readers: hotKey(100), flags }, async (stage) => {
    await stage.nodes[0].create('other', ...times(400, (at) => `channel${at}`));
    await sleep(5000);
    await stage.publish(2000, (n) => ({ key: n % 20 }));
    let most = 0;
    for (const end = now() + 15_000; now() < end; await sleep(50))
      most = Math.max(most, (await stage.channel()).deferred_count);
    target('deferred under a cap of 100, beside 400 channels that are all scanned', most, { atMost: 100 });
  });
}

export function batches() {
  const readers = [{ policies: [['Batch', { size: 100, wait: '20s' }]] }];
  return play({ readers, nodes: 3 }, async (stage) => {
    await stage.publish(1000);
    const seconds = await until(() => stage.done() > 900, 45);
    target('batches of 100 from one node of three: 900 done, s', seconds, { atMost: 10 });
  });
}
