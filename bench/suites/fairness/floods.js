import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { CLI, startProcess } from '../../../scripts/processes.js';
import { table, target } from '../../report.js';
import { callsOf, mail, play, until } from './stage.js';

const LIMITS = { rate: 10, perTenant: 5 };
const PATIENCE_MS = 30_000;

async function waitForFour({ calls }, from) {
  const isDone = await until(() => callsOf(calls, 'small').length === 4, PATIENCE_MS);
  const seconds = isDone
    ? (Math.max(...callsOf(calls, 'small').map(({ at }) => at)) - from) / 1000
    : Infinity;
  return { handled: callsOf(calls, 'small').length, seconds };
}

export async function resets() {
  const ours = (fair) =>
    play(async (stage) => {
      await stage.start(3, { ...LIMITS, fair });
      return waitForFour(stage, await stage.queue([30_000, mail('big')], [4, mail('small')]));
    });
  const bullmq = () =>
    play(async (stage) => {
      const { port } = stage.redis;
      const queue = new Queue('mails', { connection: { host: '127.0.0.1', port } });
      await stage.start(3, { name: 'tenant-bullmq', ...LIMITS, port });
      const jobs = (count, data) => Array.from({ length: count }, () => ({ name: 'mail', data }));
      await queue.addBulk([...jobs(30_000, mail('big')), ...jobs(4, mail('small'))]);
      return waitForFour(stage, Date.now()).finally(() => queue.close());
    });
  const results = { '@Fair': await ours({}) };
  [results['without it'], results.BullMQ] = await Promise.all([ours(undefined), bullmq()]);
  table('Four mails behind 30,000', { handled: 'Handled within 30 s', seconds: 'All four, s' }, results);
  target('time for the four, s', results['@Fair'].seconds, { atMost: 5 });
}

/** A small tenant sends one mail a second. Gives the longest of their delays, which is the p99 of so few. */
async function trickle(stage, seconds) {
  for (let sent = 0; sent < seconds; sent++)
    await Promise.all([stage.publish(1, mail('small')), sleep(1000)]);
  const isDone = await until(() => callsOf(stage.calls, 'small').length >= seconds, 10_000);
  return isDone ? Math.max(...callsOf(stage.calls, 'small').map(({ at, sentAt }) => at - sentAt)) : Infinity;
}

export const million = (scale) =>
  play(async (stage) => {
    const count = 1_000_000 * scale;
    const redis = new Redis(stage.redis.url);
    const redisKb = async () => /used_memory:(\d+)/.exec(await redis.info('memory'))[1] / 1024;
    const reading = async (moved) => {
      await until(() => stage.count('moved') + stage.count('finished') >= moved);
      return { rssMb: stage.rssMb(), redisKb: await redisKb(), at: Date.now() };
    };
    await stage.start(2, { rate: 100, fair: {} });
    const from = await stage.queue([count, mail('big')]);
    const [early, late] = [await reading(count / 5), await reading(count - 500)];
    const worst = await trickle(stage, 30);
    redis.disconnect();
    table('Moving a flood', { rssMb: 'A reader, MB', redisKb: 'Redis, KB' }, { 'a fifth': early, all: late });
    console.log(`        moved ${count.toLocaleString('en')} in ${((late.at - from) / 1000).toFixed(1)} s`);
    target("the small tenant's longest delay afterwards, ms", worst, { atMost: 1000 });
    target("growth of a reader's memory", late.rssMb / early.rssMb, { atMost: 1.2 });
    target("growth of Redis's memory, KB", late.redisKb - early.redisKb, { atMost: 200 });
    target('moves for each message', stage.count('moved') / count, { atMost: 1.99 });
  });

export async function stopped() {
  for (const how of ['disabled', 'slowDown']) {
    await play(async (stage) => {
      await stage.start(3, { rate: 100, fair: {}, refuses: how === 'slowDown' ? 'big' : undefined });
      if (how === 'disabled') {
        const args = [CLI, 'disable', 'mails/send', '--key', 'big', '--wait', '--redis', stage.redis.url];
        const command = await startProcess(process.execPath, args);
        if ((await command.ended) !== 0) throw new Error(`disable failed:\n${command.log}`);
      }
      await stage.queue([15_000, mail('big')]);
      await sleep(4000);
      const [from, before] = [Date.now(), stage.count('received')];
      const worst = await trickle(stage, 15);
      const calls = callsOf(stage.calls, 'big').filter(({ at }) => how === 'disabled' || at >= from);
      target(`${how}: calls of the tenant`, calls.length, { atMost: 0 });
      target(`${how}: another's longest delay, ms`, worst, { atMost: 1000 });
      target(`${how}: deliveries of its 15,000 in 15 s`, stage.count('received') - before - 15, {
        atMost: 50,
      });
    });
  }
}

export async function unneeded() {
  const rateOf = (fair, ms) =>
    play(async (stage) => {
      await stage.start(1, { fair });
      await stage.queue([ms > 0 ? 100_000 : 700_000, mail('big', { ms })]);
      await sleep(500);
      return (await stage.watch(ms > 0 ? 8000 : 3000)).length;
    });
  for (const ms of [50, 0]) {
    const share = (await rateOf({}, ms)) / (await rateOf(undefined, ms));
    target(`one tenant with calls of ${ms} ms: share of the rate without @Fair`, share, { atLeast: 0.9 });
  }
  await play(async (stage) => {
    await stage.start(3, { fair: {} });
    for (let round = 0; round < 500; round++)
      await Promise.all([stage.publish(1 + (round % 19), mail(`tenant ${round % 97}`)), sleep(10)]);
    await sleep(500);
    target('many tenants and no backlog: messages handled', stage.calls.length, { atLeast: 4900 });
    target('many tenants and no backlog: messages moved', stage.count('moved'), { atMost: 0 });
  });
}
