// The dashboard as it is deployed: on secured nodes, behind nginx, and on Redis Cluster.
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spawnCluster as spawnRedisCluster, startInstance } from '../control/support.js';
import { countOn, names, REPLAY } from '../dead-letters/support.js';
import { createAuthority } from '../support/certificates.js';
import { spawnCluster, storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { freePort, launch, launchCli, ROOT, tempFolder } from '../support/processes.js';
import { button, confirm, findings, open, row, see } from './browser.js';
import { startDashboard } from './support.js';

test('reads, replays and empties on an nsqd that demands TLS, a certificate and AUTH', async () => {
  const grants = join(tempFolder(), 'grants.toml');
  writeFileSync(
    grants,
    '[[client]]\nidentity = "ops"\nsecret = "s3cret"\nrequire_tls = true\nsubscribe = ["clicks.count.*/*"]\npublish = ["clicks.count.*"]\n',
  );
  const authd = `127.0.0.1:${await freePort()}`;
  await launchCli(['authd', `--grants-file=${grants}`, `--http-address=${authd}`]).waitFor(/listening/);
  const authority = createAuthority();
  const [server, client] = [authority.issue('nsqd'), authority.issue('dashboard')];
  const nsqd = await spawnNsqd();
  await nsqd.create('clicks', 'count');
  await storeDeadLetters(nsqd, names('a', 3));
  await nsqd.stop();
  await nsqd.start(
    ...[`--tls-cert=${server.cert}`, `--tls-key=${server.key}`, `--tls-root-ca-file=${authority.ca}`],
    ...['--tls-client-auth-policy=require-verify', '--tls-required=true', `--auth-http-address=${authd}`],
    `--https-address=127.0.0.1:${await freePort()}`,
  );
  const options = {
    nsqdHttpAddress: [nsqd.http],
    httpClientTlsCert: client.cert,
    httpClientTlsKey: client.key,
    httpClientTlsRootCaFile: authority.ca,
  };

  const page = await open(
    `${(await startDashboard({ ...options, authSecret: 'wrong' })).url}/dead/clicks/count`,
  );
  await see(page, /did not give its dead letters.*AUTH/);
  await see(page, 'not every letter could be read');

  const { url } = await startDashboard({ ...options, authSecret: 's3cret' });
  const allowed = await open(`${url}/dead/clicks/count`);
  await button(allowed, 'Replay 3').click();
  await confirm(allowed, 'Replay');
  await see(allowed, 'Nothing is left.');
  await allowed.goto(`${url}/topics/clicks/count`);
  await button(allowed, 'Empty').click();
  await confirm(allowed, 'Empty');
  await see(allowed, 'which discarded 3 messages');
  expect(await allowed.content()).not.toContain('s3cret');
});

/** nginx with the `location` blocks of the deployment page. The user comes from a password, in place of a certificate. */
async function startNginx(upstream) {
  const [folder, port] = [tempFolder(), await freePort()];
  const [, documented] = /```nginx[^]*?( {4}location [^]*)}\n```/.exec(
    readFileSync(join(ROOT, 'docs/deployment.md'), 'utf8'),
  );
  const temps = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  writeFileSync(join(folder, 'users'), 'oncall:{PLAIN}a\nguest:{PLAIN}b\n');
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temps.join(' ')}
      server { listen 127.0.0.1:${port}; auth_basic ops; auth_basic_user_file ${folder}/users; set $client_name $remote_user;
        ${documented.replace('http://127.0.0.1:4171', upstream)} } }`,
  );
  const nginx = launch('nginx', ['-p', folder, '-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  const accepts = () =>
    new Promise((resolve) => {
      const socket = connect(port, '127.0.0.1', () => resolve(socket.end() && true)).on('error', () =>
        resolve(nginx.output),
      );
    });
  await expect.poll(accepts).toBe(true);
  return `http://127.0.0.1:${port}/nsq`;
}

test('works behind nginx under a base path, for an admin and for a guest', async () => {
  const nsqd = await spawnNsqd();
  await storeDeadLetters(nsqd, names('a', 3));
  await nsqd.create('clicks', 'tail#ephemeral');
  const dashboard = await startDashboard({
    nsqdHttpAddress: [nsqd.http],
    basePath: '/nsq',
    adminUser: ['oncall'],
  });
  const url = await startNginx(dashboard.url);

  const guest = await open(`${url}/topics/clicks/tail%23ephemeral`, {
    httpCredentials: { username: 'guest', password: 'b' },
  });
  expect(await button(guest, 'Empty').isDisabled()).toBe(true);
  const post = `fetch('ui/dead/purge', { method: 'POST', headers: { 'x-forwarded-user': 'oncall' }, body: '{"topic":"clicks","channel":"count"}' })`;
  expect(
    await guest.evaluate(
      `Promise.all([${post}, fetch('config/log_level')]).then((all) => all.map((one) => one.status))`,
    ),
  ).toEqual([403, 403]);

  const page = await open(`${url}/`, { httpCredentials: { username: 'oncall', password: 'a' } });
  await findings(page).getByRole('link', { name: 'Runbook: Cleaning up' }).click();
  await see(page, 'Once the cause is mended');
  await page.goBack();
  await findings(page).getByRole('link', { name: 'clicks/count' }).click();
  const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Export 3').click()]);
  await see(page.getByRole('region', { name: 'Exporting' }), 'started by oncall');
  await button(page, 'Replay a file').click();
  await page.getByLabel('An export').setInputFiles(await download.path());
  await confirm(page, 'Replay');
  await see(page.getByRole('region', { name: 'Replaying' }), 'Done');
  await button(page, 'Purge these 3').click();
  await confirm(page, 'Purge');
  await see(page.getByRole('region', { name: 'Purging' }), 'started by oncall');
  await expect.poll(() => countOn(nsqd)).toBe(0);
  expect((await nsqd.channelStats(REPLAY, 'replay')).depth).toBe(3);
});

test('switches, throttles and misses a reader on Redis Cluster', async () => {
  const [redis, { lookupd, nodes }] = await Promise.all([spawnRedisCluster(), spawnCluster(1)]);
  await nodes[0].create('clicks', 'count');
  const { status, control } = await startInstance(redis.url);
  const { url } = await startDashboard({ lookupdHttpAddress: [lookupd.http], redis: redis.url });
  const page = await open(`${url}/readers`);
  await page.getByRole('switch', { name: 'clicks/count' }).click();
  await confirm(page, 'Disable');
  await expect.poll(() => status.state).toBe('disabled');
  await button(page, 'Ramp up: clicks/count').click();
  await confirm(page, 'Enable');
  await expect.poll(() => status.state).toBe('running');
  await button(page, 'Throttle: web').click();
  await page.getByLabel('Rate').fill('5/s');
  await confirm(page, 'Throttle');
  await see(row(page, 'web'), 'Throttled to 5/s');
  await control.close();
  await button(page, 'Retire: web').waitFor();
  await page.getByRole('link', { name: 'History' }).click();
  await expect.poll(() => page.getByRole('row').count()).toBe(4);
});
