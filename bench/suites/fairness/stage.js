// A fleet of mail senders, with an nsqd at its defaults and a Redis of their own.
import { setTimeout as sleep } from 'node:timers/promises';
import { startDaemon, startRedis } from '../../../scripts/processes.js';
import { GO, worker } from '../../harness.js';

const CHUNK = 10_000;
const TEXT = 'x'.repeat(120);

const isMails = ({ topic_name }) => topic_name === 'mails';

/** `ms` is how long its call takes. */
export const mail = (tenant, rest) => ({ tenant, ms: 20, text: TEXT, ...rest });

/** Gives a scenario its stage, and clears that away afterwards. */
export async function play(scenario) {
  const [nsqd, redis] = await Promise.all([startDaemon('nsqd', GO, []), startRedis()]);
  const children = [];
  const latest = new Map();
  const calls = [];
  const stage = {
    redis,
    calls,
    async start(instances, { name = 'tenant-reader', ...options }) {
      await nsqd.create(options.topic ?? 'mails', 'send');
      const starting = Array.from({ length: instances }, () =>
        worker(name, nsqd, { ...options, redis: redis.url }),
      );
      for (const each of await Promise.all(starting)) {
        children.push(each);
        await each.next();
        each.on('message', ({ calls: made = [], ...rest }) => {
          for (const call of made) calls.push(call);
          latest.set(each, rest);
        });
      }
    },
    async publish(count, body, topic = 'mails') {
      for (let left = count; left > 0; left -= CHUNK) {
        const line = JSON.stringify({ ...body, sentAt: Date.now() });
        await nsqd.post(`/mpub?topic=${topic}`, `${line}\n`.repeat(Math.min(CHUNK, left)));
      }
    },
    /** Publishes while the channel is paused. That fills nsqd's memory, so that no later message overtakes by luck. */
    async queue(...parts) {
      await nsqd.post('/channel/pause?topic=mails&channel=send');
      for (const [count, body] of parts) await stage.publish(count, body);
      await until(async () => (await nsqd.stats()).find(isMails).depth === 0);
      await nsqd.post('/channel/unpause?topic=mails&channel=send');
      return Date.now();
    },
    /** Resolves once no backlog is left in the reader's own channel. */
    settled: () => until(async () => (await nsqd.stats()).find(isMails).channels[0].depth === 0),
    count: (name) => [...latest.values()].reduce((sum, { counts }) => sum + counts[name], 0),
    rssMb: () => Math.max(...[...latest.values()].map(({ rssMb }) => rssMb)),
    /** The calls that start in the next `ms`. */
    async watch(ms) {
      const from = Date.now();
      await sleep(ms + 500);
      return calls.filter(({ at }) => at >= from && at < from + ms);
    },
  };
  try {
    return await scenario(stage);
  } finally {
    await Promise.all(children.map((child) => child.stop('SIGKILL')));
    await Promise.all([nsqd.close(), redis.stop('SIGKILL')]);
  }
}

export const callsOf = (calls, name) => calls.filter(({ tenant }) => tenant === name);

/** Resolves to whether it came true in time. */
export async function until(isTrue, ms = 300_000) {
  for (const end = Date.now() + ms; Date.now() < end; await sleep(50)) if (await isTrue()) return true;
  return false;
}
