import { expect, test } from 'vitest';
import { numbers } from '../client/clients.js';
import { spawnNsqd, spawnNsqlookupd } from '../support/daemons.js';
import { CLI, freePort, launch, launchCli, runCli } from '../support/processes.js';
import { from } from './support.js';

test('-n prints and finishes exactly that many', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', ...numbers(50));
  const { code, stdout } = await runCli([
    'nsq_tail',
    ...from(nsqd),
    '--channel=c',
    '-n',
    '7',
    '--print-topic',
  ]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^(t \| \d+\n){7}$/)]);
  expect(await nsqd.channelStats('t', 'c')).toMatchObject({ depth: 43, in_flight_count: 0 });
});

test('it waits for topics through nsqlookupd, pipes bytes unchanged, and stops on a signal', async () => {
  const lookupd = await spawnNsqlookupd();
  const nsqd = await spawnNsqd([`--lookupd-tcp-address=${lookupd.tcp}`]);
  const tail = launchCli(['tail', '--topic=t', '--topic=u'], {
    env: { NSQLOOKUPD_HTTP_ADDRESSES: lookupd.http },
  });
  await tail.waitFor(/no node has this topic yet/);
  await Promise.all([nsqd.publish('t', '\x1b[2Jé'), nsqd.publish('u', 'other')]);
  await expect.poll(() => tail.stdout.split('\n').sort()).toEqual(['', '\x1b[2Jé', 'other']);
  expect((await nsqd.topicStats('t')).channels[0].channel_name).toMatch(/^tail\d{6}#ephemeral$/);
  expect(await tail.stop()).toBe(0);
});

test.runIf(process.platform === 'linux')('control characters do not reach a terminal', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', 'a\x1b[2J\u009b\nb');
  const command = [`"${process.execPath}" "${CLI}" tail -n 1`, ...from(nsqd)].join(' ');
  const terminal = launch('script', ['-qec', command, '/dev/null']);
  expect(await terminal.exited).toBe(0);
  expect(terminal.stdout).toContain('a\\x1b[2J\\x9b\\x0ab');
});

test('a reader that leaves is no failure, and what was not printed is kept', async () => {
  const nsqd = await spawnNsqd();
  const tail = launchCli(['tail', ...from(nsqd), '--channel=c']);
  await tail.waitFor(/connected/);
  tail.child.stdout.destroy();
  await nsqd.publish('t', ...numbers(5));
  expect(await tail.exited).toBe(0);
  await expect.poll(() => nsqd.channelStats('t', 'c')).toMatchObject({ depth: 5, in_flight_count: 0 });
});

test('an nsqd that is not there is a failure', async () => {
  const { code, stderr } = await runCli(['tail', ...from({ tcp: `127.0.0.1:${await freePort()}` })]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('ECONNREFUSED')]);
});
