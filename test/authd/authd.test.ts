import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startAuthd } from '../../src/server/authd/authd.js';
import { Grants } from '../../src/server/nsqd/auth/grants.js';
import { ANY_PORT, ask, tempFile } from '../daemon/support.js';
import { createAuthority } from '../support/certificates.js';
import { launchCli } from '../support/processes.js';

const client = (lines) => `[[client]]\nidentity = "billing"\n${lines}\n`;
const BILLING = client('secret = "s3 é"\npublish = ["orders.billing.*"]\nsubscribe = ["orders/billing"]');

async function start(content, options = {}) {
  const grantsFile = tempFile(content);
  const authd = await startAuthd({ httpAddress: ANY_PORT, logLevel: 'fatal', grantsFile, ...options });
  onTestFinished(() => authd.close());
  const auth = (query, more) => ask(authd.httpAddress, `GET /auth?${new URLSearchParams(query)}`, more);
  return { ...authd, grantsFile, auth, status: async (query) => (await auth(query)).status };
}

test('a client gets exactly the names that the file gives it', async () => {
  const { body } = await (await start(BILLING, { ttl: '90s' })).auth({ secret: 's3 é' });
  expect(body).toMatchObject({ ttl: 90, identity: 'billing' });
  const grants = new Grants(body);
  const topics = ['orders.billing.dead', 'orders', 'ordersXbilling.dead', 'my.orders.billing.dead'];
  expect(topics.filter((topic) => grants.allowsPublish(topic))).toEqual(['orders.billing.dead']);
  const readers = ['orders/billing', 'orders/billing2', 'orders2/billing', 'orders.billing.dead/dead'];
  expect(readers.filter((id) => grants.allowsSubscribe(...id.split('/')))).toEqual(['orders/billing']);
});

test('everyone else is refused, also by an empty file', async () => {
  const { status } = await start(BILLING);
  const queries = [{}, { secret: '' }, { secret: 's3' }, { secret: 's3 é ' }];
  expect(await Promise.all(queries.map(status))).toEqual([401, 401, 401, 401]);
  expect(await (await start('')).status({ secret: 's3 é' })).toBe(401);
});

test("it takes nsqd's POST, a hashed secret and a file from Windows", async () => {
  const hash = createHash('sha256').update('s3').digest('hex').toUpperCase();
  const file = Buffer.from(
    `\ufeff${client(`secret_sha256 = "${hash}"`).replaceAll('\n', '\r\n')}`,
    'utf16le',
  );
  const { httpAddress } = await start(file);
  const post = async (body) => (await ask(httpAddress, 'POST /auth', { body })).status;
  const bodies = ['{"secret":["s3"],"tls":["false"]}', `{"secret":["${hash}"]}`, '{"secret":3}', '['];
  expect(await Promise.all(bodies.map(post))).toEqual([200, 401, 400, 400]);
});

test.each([
  ['require_tls = true', { tls: 'true' }, { tls: 'false' }],
  ['common_name = "a"', { tls: 'true', common_name: 'a' }, { tls: 'true', common_name: 'b' }],
  ['remote_ips = ["10.0.0.0/8"]', { remote_ip: '10.2.3.4' }, { remote_ip: '11.2.3.4' }],
  ['remote_ips = ["fd00::/8", "10.0.0.1"]', { remote_ip: 'fd00::1' }, { remote_ip: '' }],
])('%s is a condition on top of the secret', async (line, good, bad) => {
  const { status } = await start(client(`secret = "s"\n${line}`));
  const queries = [{ ...good, secret: 's' }, { ...bad, secret: 's' }, good];
  expect(await Promise.all(queries.map(status))).toEqual([200, 401, 401]);
});

test('an edit applies at once, and a broken or missing file keeps the earlier grants and fails /ping', async () => {
  const { grantsFile, status, httpAddress } = await start(client('secret = "old"'));
  const state = async () => [
    await status({ secret: 'old' }),
    await status({ secret: 'newer' }),
    (await ask(httpAddress, 'GET /ping')).status,
  ];
  writeFileSync(grantsFile, '[[client');
  expect(await state()).toEqual([200, 401, 500]);
  writeFileSync(grantsFile, client('secret = "newer"'));
  expect(await state()).toEqual([401, 200, 200]);
  rmSync(grantsFile);
  expect(await state()).toEqual([401, 200, 500]);
});

test.each([
  [client(''), 'either secret or secret_sha256'],
  [client('secret = "hunter2"').repeat(2), 'have the same secret'],
  [client('secret = hunter2'), 'not TOML at line 3'],
  [client('secret_sha256 = "hunter2"'), '64 hexadecimal digits'],
  [client('secret = "hunter2"\nrequires_tls = true'), /requires_tls.*require_tls/],
  [client('secret = "hunter2"\nsubscribe = ["orders"]'), 'Write topic/channel'],
  [client('secret = "hunter2"\npublish = ["^orders$"]'), '* stands for any characters'],
  [client('secret = "hunter2"\nremote_ips = ["10.0.0.0/33"]'), 'not an IP address'],
  ['[client]\nsecret = "hunter2"', '[[client]]'],
])('a mistake in the file stops the start without showing a secret: %#', async (content, message) => {
  const starting = start(content);
  await expect(starting).rejects.toThrow(message);
  await expect(starting).rejects.not.toThrow('hunter2');
});

test('with a certificate it speaks HTTPS', async () => {
  const { ca, issue } = createAuthority();
  const { cert, key } = issue('authd');
  const { auth } = await start(BILLING, { tlsCert: cert, tlsKey: key });
  expect((await auth({ secret: 's3 é' }, { tls: { ca: readFileSync(ca) } })).status).toBe(200);
});

test('the command logs who was refused, and no secret', async () => {
  const grants = tempFile(client('secret = "hunter2"'));
  const authd = launchCli([
    'authd',
    '-http-address',
    ANY_PORT,
    '-grants-file',
    grants,
    '-log-level',
    'debug',
  ]);
  const [, address] = await authd.waitFor(/HTTP: listening on (\S+)\n/);
  for (const secret of ['hunter2', 'hunter3'])
    await ask(address, `GET /auth?secret=${secret}&remote_ip=10.0.0.1`);
  expect(await authd.stop()).toBe(0);
  expect(authd.output).toMatch(/granted billing at 10.0.0.1[^]*refused a client at 10.0.0.1/);
  expect(authd.output).not.toContain('hunter');
});
