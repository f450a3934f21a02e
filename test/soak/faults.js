import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { CLI, startProcess } from '../../scripts/processes.js';
import { CHANNELS, now } from './ledger.js';
import { knowsEveryInstance, RAMP_MS, THROTTLE } from './limits.js';
import { describeEnd, diedOfMessage, hasEnded, processOf } from './workers.js';

/**
 * Every fault that can be injected, by kind. Each has the `target` that it occupies, and a `run` that
 * keeps it up for about `ms` and then undoes it. `complain` hears of whatever should not have happened.
 */
export function faultsOf({ members, proxies, upstream }, ledger, complain) {
  const faults = {};
  const toRedis = proxies.filter(({ name }) => name.endsWith('Redis')).map(({ proxy }) => proxy);
  const add = (kind, target, run) => {
    const deafens = [...members.redis, ...toRedis].includes(target) || kind === 'freeze reader';
    const noted = async (ms) => {
      const span = { from: now(), to: Infinity };
      ledger.redisTroubles.push(span);
      await run(ms);
      span.to = now();
    };
    (faults[kind] ??= []).push({ kind, target, run: deafens ? noted : run });
  };

  for (const [type, all] of Object.entries(members)) {
    for (const [at, member] of all.entries()) {
      add(`freeze ${type}`, member, async (ms) => {
        const child = await processOf(member);
        child.kill('SIGSTOP');
        await sleep(ms);
        child.kill('SIGCONT');
      });
      // The first reader and the first nsqd live through the run, to show whether they leak.
      if (at === 0 && (type === 'reader' || type === 'nsqd')) continue;
      // Go nsqd does not promise to keep anything through SIGKILL.
      for (const signal of type === 'nsqd' && process.env.NSQD_BIN ? ['SIGTERM'] : ['SIGKILL', 'SIGTERM']) {
        add(`${signal} ${type}`, member, async (ms) => {
          const child = await processOf(member);
          if (hasEnded(child)) complain(`${type} ${at} ${describeEnd(child)}`);
          const code = await Promise.race([
            child.stop(signal),
            sleep(30_000, 'nothing in 30 s', { ref: false }),
          ]);
          if (signal === 'SIGTERM' && code !== 0 && !(await diedOfMessage(child)))
            complain(`${type} ${at} answered SIGTERM with ${code}:\n${child.log}`);
          await child.stop();
          await sleep(ms / 2);
          await member.start();
        });
      }
    }
  }

  const [redis] = members.redis;
  const onRedis = async (use) => {
    const client = new Redis(redis.url, { retryStrategy: () => 100, maxRetriesPerRequest: null });
    await use(client.on('error', () => {}));
    client.disconnect();
  };
  add('a long outage of redis', redis, async (ms) => {
    await redis.stop('SIGKILL');
    await sleep(8000 + ms);
    await redis.start();
  });
  // As a primary that a failover has demoted. It follows itself, and so keeps its data.
  add('read-only redis', redis, (ms) =>
    onRedis(async (client) => {
      await client.replicaof('127.0.0.1', redis.port);
      await sleep(ms);
      await client.replicaof('NO', 'ONE');
    }),
  );
  // It occupies the ledger, so that no toggle or throttle is in force that it would lose.
  add('redis forgets', ledger, () =>
    onRedis(async (client) => {
      const from = now();
      while (!(await client.flushall().catch(() => false))) await sleep(100);
      ledger.forgetSpans.push({ from, to: now() });
    }),
  );

  for (const { proxy } of proxies) {
    add('cut a link', proxy, async () => proxy.cut());
    add('silence a link', proxy, async (ms) => {
      proxy.silence();
      await sleep(ms);
      proxy.restore();
    });
  }

  for (const mode of ['failing', 'flaky', 'hanging']) {
    add(`${mode} upstream`, upstream, async (ms) => {
      upstream.mode = mode;
      await sleep(ms);
      upstream.mode = 'up';
    });
  }

  const command = async (...args) => {
    const child = await startProcess(process.execPath, [
      CLI,
      ...args,
      '--redis',
      `redis://${members.redis[0].tcp}`,
    ]);
    return child.ended;
  };
  const insist = async (...args) => {
    while ((await command(...args)) === 1);
  };
  const disable = async (name, channels, ms) => {
    const code = await command('disable', name, '--wait', '--timeout', '15s');
    const from = now();
    // The command can't wait for an instance that Redis has forgotten, and that is frozen or cut off since.
    const confirmed = code === 0 && knowsEveryInstance(from, ledger);
    await sleep(ms);
    if (confirmed) ledger.stillSpans.push({ channels, from, to: now() });
    return confirmed;
  };
  add('disable the service', ledger, async (ms) => {
    await disable('soak', CHANNELS, ms);
    await insist('enable', 'soak');
  });
  for (const channel of CHANNELS) {
    const name = `jobs/${channel}`;
    add('disable and ramp a reader', ledger, async (ms) => {
      const confirmed = await disable(name, [channel], ms);
      const from = now();
      await insist('enable', name, '--ramp', `${RAMP_MS}ms`);
      await sleep(750);
      if (confirmed) ledger.rampSpans.push({ channel, from, to: now() });
    });
    add('throttle a reader', ledger, async (ms) => {
      const { perSecond, atOnce } = THROTTLE;
      await insist('throttle', name, '--rate', `${perSecond}/s`, '--concurrency', `${atOnce}`);
      const from = now() + 1000;
      await sleep(1500 + ms / 2);
      ledger.throttleSpans.push({ channel, from, to: now() });
      await insist('throttle', name, '--off');
    });
  }
  return faults;
}
