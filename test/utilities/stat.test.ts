import { expect, test } from 'vitest';
import { numbers } from '../client/clients.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli, runCli } from '../support/processes.js';

test('a channel is summed over the nodes, and missing figures are a failure', async () => {
  const nodes = await Promise.all([spawnNsqd(), spawnNsqd()]);
  for (const nsqd of nodes) {
    await nsqd.create('t', 'c');
    await nsqd.publish('t', ...numbers(3));
    await expect.poll(async () => (await nsqd.channelStats('t', 'c')).depth).toBe(3);
  }
  const args = [
    'stat',
    '--topic=t',
    '--channel=c',
    '--interval=20ms',
    ...nodes.map(({ http }) => `--nsqd-http-address=${http}`),
  ];
  const table = await runCli([...args, '--count=2']);
  const [, header, ...rows] = table.stdout.trimEnd().split('\n');
  expect([table.code, rows.length, rows[0].length]).toEqual([0, 2, header.length]);
  expect(rows[0]).toMatch(/^ +0 +0 \| +6 +\d +\d +0 +0 \| +0 +0 +6 +0$/);
  expect(await runCli([...args, '--channel=other'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No node has'),
  });

  const watch = launchCli([...args, '--json']);
  await watch.waitFor(/"depth":6/);
  await nodes[0].publish('t', ...numbers(100));
  await watch.waitFor(/"ingress":[1-9]\d*,"egress":-?\d+,"depth":\d+/);
  await nodes[1].stop();
  await watch.waitFor(/incomplete[^]*"ingress":0,"egress":0,"depth":103/);
  expect(await watch.stop()).toBe(1);
});
