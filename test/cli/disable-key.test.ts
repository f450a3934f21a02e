import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fairKey } from '../../src/formats/lane.js';
import { Fair } from '../../src/index.js';
import { openFleet } from '../control/support.js';
import { reportAs } from '../dashboard/support.js';
import { handlerOf, ID, latch, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli, ROOT, runCli } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

const LIST = `queuereader:v1:disabled-keys:${ID}`;
const [OPERATOR] = /(?<=^ACL SETUSER )operator .*/m.exec(readFileSync(join(ROOT, 'docs/redis.md'), 'utf8'));
const FAIR = { lanes: 8, heavyKeys: 1, heaviest: [{ key: 'acme', lane: 0, messages: 900 }], disabled: [] };

async function setUp() {
  const redis = await spawnRedis();
  await redis.client.acl('SETUSER', ...OPERATOR.split(' '));
  const url = redis.url.replace('://', '://operator:secret@');
  const env = { REDIS_URL: url, NSQD_TCP_ADDRESSES: '', NSQLOOKUPD_HTTP_ADDRESSES: '' };
  return { redis, env, fleet: await openFleet(url), cli: (...args) => runCli(args, { env }) };
}

test('stops one key, waits for its call alone, and lets it go again', async () => {
  const [{ redis, env, cli }, nsqd] = await Promise.all([setUp(), spawnNsqd()]);
  const key = 'a,"b\x1b[2J';
  const [calls, ends] = [[], { [key]: latch(), other: latch() }];
  const handle = ({ tenant }) => (calls.push(tenant), ends[tenant].then(() => {}));
  const { status } = await service(handlerOf(handle, [Fair({ key: ({ tenant }) => tenant })]), {
    nsq: { nsqd: [nsqd.tcp] },
    redis: redis.url,
  });
  await nsqd.publish('jobs', { tenant: key }, { tenant: 'other' });
  await expect.poll(() => calls.length).toBe(2);

  const nsq = ['--nsqd-http-address', nsqd.http];
  const flags = ['--key', key, '--for', '1h', '--reason', 'spam', '--by', 'kim', '--wait', ...nsq];
  const disabling = launchCli(['disable', ID, ...flags], { env });
  await expect.poll(() => status().fair.disabled).toEqual([{ key, running: 1 }]);
  await nsqd.publish('jobs', { tenant: key });
  const { stdout } = await cli('status');
  expect(stdout).toMatch(/"a,\\"b\\u001b\[2J" .* disabled by kim .* for another \w+: spam \(1 in calls\)/);
  expect(disabling.stdout).not.toMatch(/has stopped/);
  ends[key].open();
  expect(await disabling.exited).toBe(0);
  expect(disabling.stdout).toMatch(/of jobs\/work has stopped on 1 instance/);
  expect(stdout + disabling.output).not.toContain('\x1b');

  expect((await cli('enable', ID)).stderr).toMatch(/still has the key "a,/);
  expect(calls).toHaveLength(2);
  expect((await cli('enable', ID, '--key', key)).code).toBe(0);
  await expect.poll(() => calls.length).toBe(3);
  expect(await redis.client.exists(LIST)).toBe(0);
  expect((await cli('history', ID)).stdout).toMatch(
    /enable .* the key "a,.*\n.*disable .*kim .*for 1h.* spam/,
  );
  ends.other.open();
});

test('refuses a reader without @Fair, and names an instance that lacks it', async () => {
  const { redis, cli, fleet } = await setUp();
  await reportAs(redis, 'old', [{ id: ID }]);
  await expect(fleet.disableKeys(ID, ['acme'])).rejects.toThrow(
    /no @Fair.*nothing was disabled.*CountClicks/,
  );
  await expect(fleet.disableKeys('old', ['acme'])).rejects.toThrow(/one reader.*as in jobs\/work/);
  await expect(fleet.disableKeys(ID, [' '])).rejects.toThrow(/blank/);
  expect(await redis.client.exists(LIST)).toBe(0);

  await reportAs(redis, 'new', [{ id: ID, fair: FAIR }]);
  const { code, stderr } = await cli('disable', ID, '--key', 'acne');
  expect([code, stderr]).toEqual([3, expect.stringMatching(/Did you mean "acme"[^]*old-1 has no @Fair/)]);
  const askSubscribers = () => expect.unreachable();
  const disabled = await fleet.disableKeys(ID, ['acme']);
  expect((await fleet.waitUntilKeysStopped(disabled, { timeoutMs: 0, askSubscribers })).waitingFor).toEqual([
    'new-1 has not read the disabled keys yet',
    expect.stringMatching(/^old-1 has no @Fair/),
  ]);
});

test("loses no operator's key to another's, and keeps to 100", async () => {
  const { redis, fleet } = await setUp();
  const other = await openFleet(redis.url);
  const keysOf = (n) => Array.from({ length: 10 }, (_, at) => `${n} ${at}`.padEnd(at * 20, 'é'));
  await Promise.all(Array.from({ length: 10 }, (_, n) => (n % 2 ? fleet : other).disableKeys(ID, keysOf(n))));
  const stored = async () => (await fleet.disabledKeys(ID)).map(({ key }) => key);
  expect(await stored()).toHaveLength(100);
  await expect(fleet.disableKeys(ID, [keysOf(0)[0], 'more'])).rejects.toThrow(/101 .* 100 is the most/);
  const long = keysOf(1)[9];
  expect((await fleet.enableKeys(ID, [long, fairKey(keysOf(2)[9]), 'more'])).unchanged).toEqual(['more']);
  expect(await stored()).toHaveLength(98);
});

test("keeps another's longer disable, drops what has expired, and leaves a newer format alone", async () => {
  const { redis, fleet } = await setUp();
  await redis.client.set(LIST, JSON.stringify({ version: 1, keys: [{ key: 'over', until: 1 }] }));
  await fleet.disableKeys(ID, ['acme'], { by: 'kim' });
  const briefly = { by: 'lee', forMs: 60_000 };
  expect((await fleet.disableKeys(ID, ['acme'], briefly)).kept).toMatchObject([{ by: 'kim' }]);
  await expect(fleet.enableKeys(ID, ['acme'], { shown: [] })).rejects.toThrow(/Meanwhile: .* by kim/);
  await fleet.disableKeys(ID, ['acme'], { ...briefly, replace: true });
  expect(JSON.parse(await redis.client.get(LIST)).keys).toMatchObject([
    { by: 'lee', until: expect.any(Number) },
  ]);

  await redis.client.set(LIST, '{"version":2}');
  await expect(fleet.disableKeys(ID, ['acme'])).rejects.toThrow(/newer release, so nothing was changed/);
});
