// runQueueReader, in a process of its own.
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { Consumer } from '../../src/client/index.js';
import { numbered, takeDeadLetters } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { launch } from '../support/processes.js';

function start(nsqd, env = {}) {
  const running = launch(process.execPath, [join(import.meta.dirname, 'service.js')], {
    env: { NSQD_TCP_ADDRESSES: nsqd.tcp, REDIS_URL: '', ...env },
  });
  const lines = () =>
    running.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  return Object.assign(running, { lines });
}

describe('runQueueReader', () => {
  it.each(['SIGTERM', 'SIGINT'])('drains on %s, and exits with 0', async (signal) => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', ...numbered(30).map(() => ({ act: 'wait' })));
    const service = start(nsqd);
    await expect.poll(() => nsqd.channelStats('jobs', 'work')).toMatchObject({ in_flight_count: 10 });
    await service.waitFor(/("waiting"[^]*){10}/);
    service.child.kill(signal);
    await service.waitFor(/"Draining"/);
    service.child.stdin.write('go on\n');
    expect(await service.exited).toBe(0);
    expect(await nsqd.channelStats('jobs', 'work')).toMatchObject({
      depth: 20,
      in_flight_count: 0,
      requeue_count: 0,
    });
    expect(service.lines()).toContainEqual(
      expect.objectContaining({ name: 'shop', level: 40, context: 'Work', msg: 'from Nest' }),
    );
    expect(service.lines().at(-1).msg).toBe('Stopped');
    expect(service.stderr).toBe('');
  });

  it('logs each forgotten promise, lets the running calls end, and exits with 1', async () => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', { act: 'wait' });
    const service = start(nsqd);
    await service.waitFor(/"waiting"/);
    await nsqd.publish('jobs', { act: 'forget' }, { act: 'forget' });
    await service.waitFor(/"Draining"/);
    // The first signal is no reason to cut this drain short.
    service.child.kill('SIGTERM');
    service.child.stdin.write('go on\n');
    expect(await service.exited).toBe(1);
    expect(service.lines().find(({ level }) => level === 60)).toMatchObject({
      msg: expect.stringContaining('nothing awaited it'),
      err: { message: 'the write failed', stack: expect.stringContaining('Work.handle') },
    });
    expect([service.lines().at(-1).msg, service.stderr]).toEqual(['Stopped', '']);
    expect(await nsqd.channelStats('jobs', 'work')).toMatchObject({ in_flight_count: 0 });
  });

  it.each(['unhandledRejection', 'uncaughtException'])('leaves that to a listener for %s', async (LISTEN) => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', { act: 'forget' });
    const service = start(nsqd, { LISTEN });
    await service.waitFor(/own listener/);
    expect(await service.stop()).toBe(0);
  });

  it('logs an exception that nothing catches', async () => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', { act: 'throw later' });
    const service = start(nsqd);
    expect(await service.exited).toBe(1);
    expect(service.lines().at(-1)).toMatchObject({ level: 60, err: { message: 'the callback failed' } });
  });

  it('hears a signal that comes during the boot, and starts no reader', async () => {
    const nsqd = await spawnNsqd();
    const service = start(nsqd, { HANG: 'init' });
    await service.waitFor(/from Nest/);
    expect(await service.stop()).toBe(0);
    expect(await nsqd.topicStats('jobs')).toBeUndefined();
  });

  // Each wait of the client's is made an hour long, so only the deadline can end these.
  it.each([
    ['', 0, /^Stopped/],
    ['shutdown', 1, /shutdown hook has not returned/],
  ])(
    'exits though nsqd is frozen under a publish, and the hook "%s" hangs',
    async (HANG, code, lastWords) => {
      const nsqd = await spawnNsqd();
      await nsqd.publish('jobs', { act: 'publish' });
      const options = { shutdownTimeout: 100, nsq: { publishTimeout: '1h', connectTimeout: '1h' } };
      const service = start(nsqd, { HANG, OPTIONS: JSON.stringify(options) });
      await service.waitFor(/"waiting"/);
      nsqd.process.child.kill('SIGSTOP');
      service.child.stdin.write('go on\n');
      expect(await service.stop()).toBe(code);
      expect(service.lines().at(-1).msg).toMatch(lastWords);
    },
  );

  it('ends a message that kills the process', async () => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', { act: 'die' });
    // Stands in for nineteen deaths, each of which would wait for nsqd's timeout.
    const spender = new Consumer({
      nsqd: [nsqd.tcp],
      topic: 'jobs',
      channel: 'work',
      onMessage(message) {
        if (message.attempts === 19) spender.setMaxInFlight(0);
        message.requeue();
      },
    });
    await spender.start();
    await expect.poll(() => nsqd.channelStats('jobs', 'work')).toMatchObject({ requeue_count: 19 });
    await spender.close();
    expect(await start(nsqd).exited).toBe('SIGKILL');
    start(nsqd);
    expect(await takeDeadLetters(nsqd, 1)).toMatchObject([{ header: { attempts: 21 } }]);
  });

  it.each([
    [{ HTTP_ADDRESS: 'eighty' }, 'HTTP_ADDRESS is "eighty"'],
    [{ WITHOUT: 'providers' }, 'AppModule has no reader. List a class with @Handler in its providers.'],
    [{ WITHOUT: 'imports' }, 'AppModule has no reader. Import QueueReaderModule.forRoot({ name }).'],
    [{ OPTIONS: '{"readers":{"jobs/work":{"enabled":false}}}' }, 'gives each of them enabled: false'],
  ])('exits with 1 at a mistake: %j', async (env, message) => {
    const service = start({ tcp: '127.0.0.1:1' }, env);
    expect(await service.exited).toBe(1);
    expect(service.stderr).toContain(message);
  });
});
