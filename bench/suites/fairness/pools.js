import { setTimeout as sleep } from 'node:timers/promises';
import { target } from '../../report.js';
import { callsOf, mail, play } from './stage.js';

const POOL = { rate: 100, pool: 'mail-api' };

export async function pool() {
  for (const [what, instances, options] of [
    ['batches of 100', 1, { batch: 100 }],
    ['five times the instances', 5, {}],
  ]) {
    await play(async (stage) => {
      await stage.start(1, { ...POOL, topic: 'one' });
      await stage.start(instances, { ...POOL, topic: 'other', ...options });
      for (const topic of ['other', 'one']) await stage.publish(5000, mail(topic), topic);
      await sleep(2000);
      const calls = await stage.watch(10_000);
      const least = Math.min(callsOf(calls, 'one').length, callsOf(calls, 'other').length);
      target(`a pool, beside ${what}: the lesser share of the quota, %`, least / 10, { atLeast: 40 });
    });
  }
}

export const priority = () =>
  play(async (stage) => {
    for (const topic of ['low', 'high']) await stage.start(2, { ...POOL, topic, priority: topic });
    await stage.publish(5000, mail('low'), 'low');
    await sleep(2000);
    await stage.publish(5000, mail('high'), 'high');
    await sleep(3000);
    const calls = await stage.watch(10_000);
    const share = (name) => (100 * callsOf(calls, name).length) / calls.length;
    target("'high' beside 'low': its share from 3 s on, %", share('high'), { atLeast: 85 });
    target("'low' beside 'high': its share, %", share('low'), { atLeast: 5 });
  });
