import { expect, test } from 'vitest';
import { VERSION } from '../../src/version.js';
import { startInstance } from '../control/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { freePort, launchCli, runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

const NO_VARIABLES = {
  REDIS_URL: '',
  QUEUEREADER_KEY_PREFIX: '',
  NSQD_TCP_ADDRESSES: '',
  NSQLOOKUPD_HTTP_ADDRESSES: '',
};

async function setUp() {
  const redis = await spawnRedis();
  const env = { ...NO_VARIABLES, REDIS_URL: redis.url };
  return { redis, env, cli: (...args) => runCli(args, { env }), ...(await startInstance(redis.url)) };
}

test('disable, status and enable tell one story, and text from outside stays text', async () => {
  const { cli, status } = await setUp();
  expect(
    await cli('disable', 'clicks/count', '--for', '10m', '--reason', 'purge\x1b[2J\u009b', '--by', 'kim'),
  ).toEqual({
    code: 0,
    stdout: 'Disabled clicks/count for 10m0s (key queuereader:toggle:clicks/count).\n',
    stderr: '',
  });
  await expect.poll(() => status.state).toBe('disabled');
  await cli('disable', 'web');
  const [table, json] = await Promise.all([cli('status', '--instances'), cli('status', 'web', '--json')]);
  expect(table.stdout).toMatch(
    /^clicks\/count +web +1 +disabled [^]* by kim \w+ ago, for another \w+: purge\\x1b\[2J\\x9b/m,
  );
  expect(table.stdout).toMatch(new RegExp(`^clicks/count +\\S+ +${process.pid} +${VERSION} `, 'm'));
  expect(JSON.parse(json.stdout).readers[0].instances).toMatchObject([{ version: VERSION }]);
  expect(json.stdout).not.toContain('\u009b');
  expect(JSON.parse(json.stdout).readers[0].disabledBy).toMatchObject([
    { reason: 'purge\x1b[2J\u009b' },
    { name: 'web', by: expect.any(String) },
  ]);

  expect(await cli('enable', 'clicks/count')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('clicks/count is still disabled by the key queuereader:toggle:web'),
  });
  expect(await cli('enable', 'web')).toEqual({
    code: 0,
    stdout: 'Enabled web (deleted queuereader:toggle:web).\n',
    stderr: '',
  });
  await expect.poll(() => status.state).toBe('running');
});

test('a misspelt name gets the nearest one, and never passes for still', async () => {
  const { cli } = await setUp();
  const stderr = expect.stringContaining('Did you mean "clicks/count"?');
  const runs = [['disable'], ['disable', '--wait'], ['status']].map((args) => cli(...args, 'click/count'));
  expect(await Promise.all(runs)).toMatchObject([0, 3, 1].map((code) => ({ code, stderr })));
  expect((await cli('status')).stdout).toContain('With no instance: click/count disabled by');
});

test('a wait that times out names what is in the way, and leaves the key', async () => {
  const { cli, redis, status } = await setUp();
  status.running = 1;
  const { code, stdout, stderr } = await cli('disable', 'web', '--wait', '--timeout', '200ms', '--json');
  expect([code, JSON.parse(stdout).wait.still]).toEqual([1, false]);
  expect(stderr).toMatch(new RegExp(`not known to have stopped:\n  \\S+-${process.pid}-`));
  expect(await redis.client.get('queuereader:toggle:web')).toBe('stopped');
});

test('status shows depths summed over nodes, a pause in nsqd, and a node that is down', async () => {
  const [{ cli }, ...nodes] = await Promise.all([setUp(), spawnNsqd(), spawnNsqd()]);
  for (const node of nodes) {
    await node.create('clicks', 'count');
    await node.publish('clicks', 1, 2, 3);
    await expect.poll(() => node.channelStats('clicks', 'count')).toMatchObject({ depth: 3 });
  }
  await nodes[0].post('/channel/pause?topic=clicks&channel=count');
  const down = `127.0.0.1:${await freePort()}`;
  const { code, stdout, stderr } = await cli(
    'status',
    '--nsqd-http-address',
    `${nodes[0].http},${down}`,
    '--nsqd-http-address',
    nodes[1].http,
  );
  expect(stdout).toMatch(/running .* 6 .* Paused$/m);
  expect([code, stderr]).toEqual([0, expect.stringContaining(`Depths may be too low: ${down}`)]);
});

test('status --watch outlasts an outage, and ends on a signal or when nothing reads it', async () => {
  const { redis, env } = await setUp();
  const [watch, unread] = [['--json'], []].map((flags) =>
    launchCli(['status', '--watch', ...flags], { env }),
  );
  await Promise.all([watch.waitFor(/"id":"clicks\/count"/), unread.waitFor(/READER/)]);
  unread.child.stdout.destroy();
  await redis.stop();
  await watch.waitFor(/"error":"Redis at/);
  await redis.start();
  await watch.waitFor(/"error"[^]*"id":"clicks\/count"/);
  expect([await watch.stop('SIGINT'), await unread.exited]).toEqual([0, 0]);
});

test.each([
  [['disable'], 2, "missing required argument 'name'"],
  [['disable', 'web', '--for', '10'], 2, 'Write a duration with its unit'],
  [['disable', 'web', '--timeout', '1s'], 2, 'Add --wait'],
  [['enable', 'web'], 1, 'Pass --redis'],
  [['status', '--redis', 'http://:secret@127.0.0.1'], 1, 'not a Redis URL'],
  [['disable', 'web', '--redis', 'redis://:secret@127.0.0.1:PORT'], 1, 'ECONNREFUSED'],
])('%j exits with %i', async (args, code, text) => {
  const port = await freePort();
  const result = await runCli(
    args.map((arg) => arg.replace('PORT', port)),
    { env: NO_VARIABLES },
  );
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(text) });
  expect(result.stderr).not.toContain('secret');
});
