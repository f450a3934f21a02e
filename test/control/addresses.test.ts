import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { shellWord } from '../../src/cli/shell-word.js';
import { redisCliFor } from '../../src/cli/dev/redis-cli.js';
import { createAuthority } from '../support/certificates.js';
import { freePort, launch, ROOT, runCli, tempFolder } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';
import { openControl, spawnCluster, spawnSentinel, startInstance, tlsFlags, addSlots } from './support.js';

const KEY = 'queuereader:toggle:clicks/count';

/** The printed redis-cli line stops a reader that is starting, and the command enables it. */
async function switchThrough(url) {
  const line = await redisCliFor(url, shellWord);
  expect(line).not.toContain('sesame');
  const shell = launch('sh', ['-c', `${line} SET ${KEY} stopped`], { env: { REDIS_URL: url } });
  expect([await shell.exited, shell.stdout], `${line}\n${shell.output}`).toEqual([0, 'OK\n']);
  const { status, control } = await startInstance(url);
  expect(status.state).toBe('disabled');
  expect(await runCli(['enable', 'clicks/count'], { env: { REDIS_URL: url } })).toMatchObject({
    code: 0,
    stderr: '',
  });
  await expect.poll(() => status.state).toBe('running');
  expect(control.problems('clicks/count')).toEqual([]);
}

const USER = ['--user', 'kim', 'on', '~*', '+@all'];

test.each([
  ['redis://sesame@HOST', ['--requirepass', 'sesame']],
  ['redis://:sesame%3A@:@HOST/2', ['--requirepass', 'sesame:@:']],
  ['redis://HOST?db=1&password=sesame%26&username=kim', [...USER, '>sesame&', '--requirepass', 'other']],
  ['redis://kim@HOST', [...USER, 'nopass', '--user', 'default', 'off']],
  ['redis://kim@HOST', [...USER, 'nopass', '--user', 'default', 'on', 'nopass', '-@all']],
  ['HOST', []],
])('%s reaches a Redis with %j', async (url, flags) => {
  const redis = await spawnRedis(flags);
  await switchThrough(url.replace('HOST', `127.0.0.1:${redis.port}`));
});

test('a socket with a password', async () => {
  const path = join(tempFolder(), 'redis.sock');
  await spawnRedis(['--unixsocket', path, '--requirepass', 'sesame']);
  await switchThrough(`${path}?password=sesame`);
});

test('a Sentinel', async () => {
  await switchThrough((await spawnSentinel(await spawnRedis())).url);
});

test('a Cluster with a lone password, whose first address is down', async () => {
  const { nodes, url } = await spawnCluster();
  for (const { client } of nodes) await client.config('SET', 'requirepass', 'sesame');
  await switchThrough(url.replace('//', `//sesame@127.0.0.1:${await freePort()},`));

  const readme = readFileSync(join(ROOT, 'templates/service/README.md.tmpl'), 'utf8');
  const shell = launch('sh', ['-c', /```sh\n([^]*?)```/.exec(readme)[1]], {
    env: { REDIS_URL: url.replace('//', '//:sesame@') },
  });
  expect([await shell.exited, shell.stdout], "the scaffold's lines").toEqual([0, 'OK\n1\n']);
});

test('a lone word is asked about until Redis is there, and a wrong one is named but not shown', async () => {
  const redis = await spawnRedis(['--requirepass', 'sesame']);
  await redis.stop();
  const [right, wrong] = ['sesame', 'barley'].map((word) => redis.url.replace('//', `//${word}@`));
  const starting = startInstance(right);
  const control = openControl(wrong);
  control.watchToggles([KEY], () => {}, 'a/b');
  await redis.start();
  await starting;
  await expect.poll(() => control.problems('a/b').join()).toContain('WRONGPASS');
  expect(control.problems('a/b').join() + control.text()).not.toContain('barley');
});

test('a private CA and a client certificate, which may be renewed', async () => {
  const authority = createAuthority();
  const { port, flags } = await tlsFlags(authority);
  await spawnRedis(flags);
  const { cert, key } = authority.issue('client');
  const url = `rediss://localhost:${port}?cacert=${authority.ca}&cert=${cert}&key=${key}`;
  await switchThrough(url);
  await switchThrough(`${url.replace('localhost', '127.0.0.1')}&sni=localhost`);

  for (const [changed, text] of [
    [url.replace(/\?.*/, ''), '?cacert=<file>'],
    [url.replace(/&.*/, ''), '?cert=<file>&key=<file>'],
    [url.replace('localhost', '127.0.0.1'), "does not match certificate's altnames"],
    [url.replace(authority.ca, key), '"cacert" names a file that holds no certificate'],
    [`${url}.old`, `"key" names a file that can't be read (ENOENT)`],
  ]) {
    const result = await runCli(['disable', 'web', '--redis', changed]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(text) });
  }

  const foreign = createAuthority().issue('client');
  const starting = startInstance(url.replace(cert, foreign.cert).replace(key, foreign.key));
  copyFileSync(cert, foreign.cert);
  copyFileSync(key, foreign.key);
  expect((await starting).status.state).toBe('running');
});

test("a Cluster whose certificate has the URL's name, and whose nodes announce addresses", async () => {
  const authority = createAuthority();
  const { port, flags } = await tlsFlags(authority);
  const bus = ['--cluster-announce-ip', '127.0.0.1'];
  const cluster = ['--cluster-enabled', 'yes', '--tls-cluster', 'yes', '--tls-auth-clients', 'no'];
  const { client } = await spawnRedis([...flags, ...cluster, ...bus]);
  await addSlots(client, 0, 16383);
  await expect.poll(() => client.cluster('INFO')).toContain('cluster_state:ok');
  await switchThrough(`rediss+cluster://localhost:${port}?cacert=${authority.ca}`);
  const byAddress = await runCli([
    'status',
    '--redis',
    `rediss+cluster://127.0.0.1:${port}?cacert=${authority.ca}`,
  ]);
  expect(byAddress.code).toBe(1);
});
