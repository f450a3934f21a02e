import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Fleet } from '../../src/operations/fleet/fleet.js';
import { freePort, launch, ROOT, tempFolder } from '../support/processes.js';
import { openControl, openFleet, spawnCluster, startInstance, askSubscribers } from './support.js';
import { aclFor, isRedis6, spawnRedis } from '../support/redis.js';

const HOUR = 3_600_000;
const READER = 'clicks/count';
const KEY = 'queuereader:toggle:clicks/count';
const budget = { reader: READER, limit: 30, perMs: HOUR, paced: false };

/** The rules that the manual gives a user. */
function documented(user) {
  const page = readFileSync(join(ROOT, 'docs/redis.md'), 'utf8');
  return new RegExp(`^ACL SETUSER ${user} on >\\w+ (.*)`, 'm').exec(page)[1].split(' ');
}

async function addUser(nodes, url, name, rules) {
  for (const { client } of nodes) await client.acl('SETUSER', name, 'on', '>secret', ...aclFor(rules));
  return url.replace('//', `//${name}:secret@`);
}

/** The reader starts disabled, and then follows its key both ways. */
async function startStopped(client, url) {
  await client.set(KEY, 'stopped');
  const instance = await startInstance(url);
  expect(instance.status.state).toBe('disabled');
  await client.del(KEY);
  await expect.poll(() => instance.status.state).toBe('running');
  await client.set(KEY, 'stopped');
  await expect.poll(() => instance.status.state).toBe('disabled');
  return instance;
}

async function useEverything(serviceUrl, operatorUrl) {
  const { control, status } = await startInstance(serviceUrl);
  expect(await control.take(budget, 40)).toMatchObject({ granted: 30 });
  await (await control.claim(READER, 'one', HOUR)).release();
  await (await control.claim(READER, 'one', HOUR)).finish(HOUR);
  await control.attempts.add(READER, 'message', { answers: 1 });
  expect(await control.attempts.read(READER, 'message')).toMatchObject({ answers: 1, shared: true });
  await control.attempts.forget(READER, 'message');
  await control.postponed.reserve(READER, { cap: 10, due: [[HOUR, 1]], wanted: 5, last: false });
  const slots = control.slots.open({ reader: READER, name: 'calls', pool: 'api', keyed: true });
  const claim = { key: 'one', running: 0, asked: 1, wanted: 1, since: 0 };
  expect(await slots.exchange(2, [claim])).toMatchObject({ limit: 2, holders: 1 });
  await slots.leave();
  const fleet = await openFleet(operatorUrl);
  const disabled = await fleet.disable(READER, { by: 'kim', forMs: HOUR });
  expect(disabled).toMatchObject({ known: true, warnings: [] });
  expect(await fleet.waitUntilStopped(disabled, { timeoutMs: 30_000, askSubscribers })).toMatchObject({
    still: true,
  });
  expect(await fleet.readers()).toMatchObject([{ state: 'disabled', disabledBy: [{ by: 'kim' }] }]);
  expect(await fleet.enable(READER)).toMatchObject({ deleted: [KEY], warnings: [] });
  await expect.poll(() => status.state).toBe('running');
  expect(control.problems(READER)).toEqual([]);
  await control.close();
  expect(await fleet.instances()).toEqual([]);
}

test.each(['one server', 'a Cluster'])("the manual's ACL is enough on %s", async (kind) => {
  const single = kind === 'one server' && (await spawnRedis());
  const { nodes, url } = single ? { nodes: [single], url: single.url } : await spawnCluster();
  const more = single ? [] : ['+cluster|slots', '+asking'];
  await useEverything(
    await addUser(nodes, url, 'service', [...documented('service'), ...more]),
    await addUser(nodes, url, 'operator', [...documented('operator'), ...more]),
  );
  const refused = (await Promise.all(nodes.map(({ client }) => client.acl('LOG'))))
    .flat()
    .map((entry) => entry[7]);
  // ioredis names the connection on which it learns a Cluster's nodes, and does without.
  expect(refused.filter((name) => !/^client(\|setname)?$/.test(name))).toEqual([]);
});

test("the manual's ACL has each command of each script, also those that seldom run", () => {
  const folder = join(ROOT, 'src/control');
  const used = readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => [...readFileSync(join(folder, file), 'utf8').matchAll(/redis\.p?call\('(\w+)'/g)])
    .map(([, command]) => `+${command.toLowerCase()}`);
  const allowed = [...documented('service'), ...documented('operator')];
  expect(used).toContain('+hscan');
  expect(used.filter((rule) => !allowed.includes(rule))).toEqual([]);
});

test('a toggle needs GET alone, and each refusal names the rule to add until none is left', async () => {
  const redis = await spawnRedis();
  const url = await addUser([redis], redis.url, 'service', ['+get', '%R~queuereader:toggle:*']);
  const { control } = await startStopped(redis.client, url);
  const added = new Set();
  let round = 0;
  const mend = async () => {
    await control.take(budget, 1);
    await (await control.claim(READER, `private${round++}`, HOUR)).release();
    const problems = control.problems(READER);
    for (const problem of problems) {
      const [, rules] = /refuses [A-Z]+: .*\. Add (.+) to the user's ACL\./.exec(problem);
      for (const rule of rules.split(' ')) added.add(rule);
      await redis.client.acl('SETUSER', 'service', ...aclFor(rules.split(' ')));
    }
    return problems;
  };
  await control.take(budget, 1);
  await control.claim(READER, 'key', HOUR);
  expect(control.problems(READER).join('\n')).toMatch(/cannot report itself[^]*Rate limits[^]*Dedupe/);
  expect(control.problems('views/count')).toEqual([expect.stringContaining('cannot report itself')]);
  await expect.poll(mend).toEqual([]);
  expect([...added]).toEqual(expect.arrayContaining(['+eval', '+time', '+zadd', '~queuereader:v1:*']));
  expect(documented('service')).toEqual(expect.arrayContaining([...added]));
});

test('a toggle that may not be read is a problem, and the other one still holds', async () => {
  const redis = await spawnRedis();
  const url = await addUser([redis], redis.url, 'service', [
    ...documented('service'),
    'resetkeys',
    `~${KEY}`,
  ]);
  await redis.client.set(KEY, 'stopped');
  const control = openControl(url);
  const watch = control.watchToggles([KEY, 'queuereader:toggle:web'], () => {}, READER);
  await expect
    .poll(() => control.problems(READER)[0])
    .toMatch(/refuses GET.*Add %R~queuereader:toggle:\* to/);
  await expect.poll(() => watch.state).toEqual({ disabledBy: [KEY] });
});

test('a toggle holds on a replica, and everything works again once it is promoted', async () => {
  const primary = await spawnRedis(['--repl-diskless-sync-delay', '0']);
  const replica = await spawnRedis(['--replicaof', '127.0.0.1', `${primary.port}`]);
  await primary.client.set(KEY, 'stopped');
  await expect.poll(() => replica.client.get(KEY).catch(String)).toBe('stopped');
  const { control } = await startStopped(primary.client, replica.url);
  expect(control.problems(READER)).toContainEqual(
    expect.stringMatching(/It is a replica.*cannot report itself/),
  );
  await replica.client.replicaof('NO', 'ONE');
  await expect.poll(() => control.problems(READER)).toEqual([]);
});

test('a toggle holds while Redis holds writes back', async () => {
  const redis = await spawnRedis();
  await redis.client.set(KEY, 'stopped');
  await redis.client.client('PAUSE', HOUR, 'WRITE');
  expect((await startInstance(redis.url)).status.state).toBe('disabled');
});

test('everything works without INFO', async () => {
  const redis = await spawnRedis(['--rename-command', 'INFO', '']);
  await useEverything(redis.url, redis.url);
});

test('everything works through twemproxy', async () => {
  const redis = await spawnRedis(['--requirepass', 'secret']);
  const [file, port, stats] = [join(tempFolder(), 'proxy.yml'), await freePort(), await freePort()];
  const pool = [`listen: 127.0.0.1:${port}`, 'redis: true', 'redis_auth: secret', 'servers:'];
  writeFileSync(file, `pool:\n  ${pool.join('\n  ')}\n    - 127.0.0.1:${redis.port}:1\n`);
  launch('nutcracker', ['-c', file, '-o', `${file}.log`, '-a', '127.0.0.1', '-s', `${stats}`]);
  await useEverything(`redis://secret@127.0.0.1:${port}`, `redis://:secret@127.0.0.1:${port}`);
});

test.skipIf(isRedis6())('everything but budgets and dedupe works at maxmemory', async () => {
  const redis = await spawnRedis(['--maxmemory', '1', '--maxmemory-policy', 'noeviction']);
  await expect(redis.client.set(KEY, 'stopped')).rejects.toThrow('OOM');
  const { status } = await startInstance(redis.url);
  const fleet = await openFleet(redis.url);
  const disabled = await fleet.disable(READER, { by: 'kim' });
  expect(disabled).toMatchObject({ known: true, warnings: [] });
  expect(await fleet.waitUntilStopped(disabled, { timeoutMs: 30_000, askSubscribers })).toMatchObject({
    still: true,
  });
  await fleet.enable(READER);
  await expect.poll(() => status.state).toBe('running');
});

test('an operator who may only SET and DEL switches the key, and is told what was left out', async () => {
  const redis = await spawnRedis();
  const fleet = await Fleet.connect({
    redis: await addUser([redis], redis.url, 'kim', ['+set', '+del', `~${KEY}`]),
  });
  onTestFinished(() => fleet.close());
  const { complete, warnings } = await fleet.disable(READER, { forMs: HOUR });
  expect([complete, await redis.client.get(KEY)]).toEqual([false, 'stopped']);
  expect(await redis.client.pttl(KEY)).toBeGreaterThan(0);
  expect(warnings[0]).toMatch(/^Not every instance could be seen.*Add \+eval/);
  expect(await fleet.enable(READER)).toMatchObject({ deleted: [KEY] });
  await expect(fleet.disable('web')).rejects.toThrow('Add ~queuereader:toggle:*');
});
