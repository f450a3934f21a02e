// What the policies promise in time: a fleet's rate limit, the toggle's delay, and speed among bad messages.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { measure, race, readerServices, startPeerNsqd, using, worker } from '../harness.js';
import { table, target } from '../report.js';
import { fill } from '../wire.js';

const KEY = 'queuereader:toggle:clicks/count';

const channelOf = async (nsqd) => (await nsqd.stats())[0].channels[0];
const finishedOn = ({ clients }) => clients.reduce((sum, client) => sum + client.finish_count, 0);

const onBacklog = (use) => () =>
  using(startPeerNsqd(), async (nsqd) => {
    await nsqd.create('clicks', 'count');
    await fill(nsqd, 'clicks', 400_000);
    return use(nsqd);
  });

const fleet = (limit) =>
  onBacklog(async (nsqd) => {
    const options = { maxInFlight: 100, limit, warmUp: 0, count: -1, announce: true };
    const instances = await Promise.all([1, 2, 3].map(() => worker('reader', nsqd, options)));
    await Promise.all(instances.map((child) => child.next()));
    await sleep(2000);
    const [before, start] = [await channelOf(nsqd), performance.now()];
    await sleep(10_000);
    const [after, end] = [await channelOf(nsqd), performance.now()];

    const redis = new Redis((await readerServices()).redis);
    await redis.set(KEY, 'stopped');
    const setAt = performance.now();
    while ((await channelOf(nsqd)).clients.some((client) => client.ready_count > 0)) await sleep(5);
    const stopMs = performance.now() - setAt;
    await Promise.all(instances.map((child) => child.stop('SIGTERM')));
    await redis.del(KEY);
    redis.disconnect();
    const rate = ((finishedOn(after) - finishedOn(before)) * 1000) / (end - start);
    return { limit, rate, requeues: after.requeue_count + after.timeout_count, stopMs };
  });

const failing = (failEvery) =>
  onBacklog(async (nsqd) =>
    measure(
      await worker('reader', nsqd, { maxInFlight: 100, workMs: 10, failEvery, warmUp: 5000, count: 40_000 }),
    ),
  );

export async function run(rounds) {
  const fleets = await race(1, { '50 a second': fleet(50), '5,000 a second': fleet(5000) });
  const columns = { rate: 'Handled a second', requeues: 'Requeues', stopMs: 'From SET to RDY 0 on all, ms' };
  table('Three instances, with a rate limit of', columns, fleets);
  for (const [name, { limit, rate, requeues, stopMs }] of Object.entries(fleets)) {
    target(`distance from ${name}, %`, Math.abs(rate / limit - 1) * 100, { atMost: 10 });
    target(`requeues at ${name}`, requeues, { atMost: 0 });
    target(`time to obey the toggle at ${name}, ms`, stopMs, { atMost: 1000 });
  }

  const results = await race(rounds, { none: failing(0), '5%': failing(20) });
  table('Messages that always fail, in a handler of 10 ms', { rate: 'Calls a second' }, results);
  target('share of the rate with 5% failing', results['5%'].rate / results.none.rate, { atLeast: 0.9 });
}
