// Redis is down, frozen, demoted, or only polled.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { startRedis } from '../../../scripts/processes.js';
import { target } from '../../report.js';
import { play, times, until } from './stage.js';

const clientOf = ({ port }) => new Redis({ host: '127.0.0.1', port });

export async function outage() {
  const limits = { Concurrency: { limit: 100, key: true }, RateLimit: { limit: 1000, per: '1s', key: true } };
  for (const limit of Object.entries(limits)) {
    const readers = [{ policies: [limit, ['Retry', { maxAttempts: 5 }]] }];
    await play({ readers, instances: 3 }, async (stage) => {
      const failed = new Set();
      stage.serve = ({ jobs: [{ n }] }) =>
        sleep(20, n % 10 === 0 && failed.size < failed.add(n).size ? 'fail' : undefined);
      await stage.publish(150, (n) => ({ key: n % 20 }));
      await until(() => failed.size > 0, 10);
      await stage.redis.stop('SIGKILL');
      await stage.publish(150, (n) => ({ key: n % 20 }));
      await sleep(8000);
      await stage.redis.start();
      const seconds = await until(() => stage.done() === 300, 40);
      target(`a keyed @${limit[0]}, Redis down for 8 s: dead letters`, await stage.dead(), { atMost: 0 });
      target('all 300 done after its return, s', seconds, { atMost: 20 });
    });
  }
}

export function frozen() {
  const readers = [{ policies: [['Retry', { maxAttempts: 5, delay: '100ms' }]] }];
  return play({ readers, instances: 2 }, async (stage) => {
    stage.serve = () => {
      if (stage.calls.length === 45) {
        stage.redis.child.kill('SIGSTOP');
        setTimeout(() => stage.redis.child.kill('SIGCONT'), 2000);
      }
      return stage.calls.length <= 45 ? 'slowDown' : 'fail';
    };
    await stage.publish(1);
    await until(async () => (await stage.dead()) > 0, 60);
    target('attempts of 5 after 45 slowDowns and a frozen Redis', stage.calls.length - 45, { atLeast: 5 });
    target('and then dead letters', await stage.dead(), { atLeast: 1 });
  });
}

export async function idle() {
  const policies = (at) => [
    ['Concurrency', { limit: 5 }],
    ['RateLimit', { limit: 100, per: '1s', pool: `api-${at % 5}` }],
  ];
  const readers = times(50, (at) => ({ topic: `jobs${at}`, policies: policies(at) }));
  await play({ readers }, async (stage) => {
    const redis = clientOf(stage.redis);
    const monitor = await redis.monitor();
    let commands = 0;
    await sleep(3000);
    monitor.on('monitor', (_time, _args, source) => (commands += Number(source !== 'lua')));
    await sleep(5000);
    monitor.disconnect();
    target('commands a second from an instance of 50 idle readers', commands / 5, { atMost: 40 });

    await redis.acl('SETUSER', 'default', '-@all', '+get', '+set');
    await sleep(1000);
    await redis.set('queuereader:toggle:jobs49/work', 'stopped');
    const isDisabled = async () =>
      (await stage.instances[0].status()).some(({ state }) => state === 'disabled');
    target('until a toggle holds when all else is refused, s', await until(isDisabled, 5), { atMost: 1 });
    redis.disconnect();
  });
}

export function demoted() {
  const readers = [{ policies: [['Concurrency', { limit: 1, key: true }]] }];
  return play({ readers, instances: 2 }, async (stage) => {
    await stage.publish(20, (key) => ({ key }));
    await until(() => stage.done() === 20, 10);
    const [promoted, redis] = [await startRedis(), clientOf(stage.redis)];
    stage.proxy.target = promoted.tcp;
    await redis.replicaof('127.0.0.1', promoted.port);
    await stage.publish(100, (key) => ({ key }));
    const done = await until(() => stage.done() === 120, 30);
    target('100 done after a failover behind one address, s', done, { atMost: 10 });
    redis.disconnect();
    await promoted.stop('SIGKILL');
  });
}
