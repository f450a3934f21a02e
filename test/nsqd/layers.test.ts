import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import nsqjs from 'nsqjs';
import { expect, onTestFinished, test } from 'vitest';
import { ask, startMock } from '../daemon/support.js';
import { createAuthority } from '../support/certificates.js';
import { bodiesOf, int32, sized, start } from './support.js';

async function startSecure(options = {}) {
  const authority = createAuthority();
  const { cert, key } = authority.issue('nsqd');
  const nsqd = await start({ tlsCert: cert, tlsKey: key, tlsRootCaFile: authority.ca, ...options });
  return { nsqd, authority, trust: { ca: readFileSync(authority.ca) } };
}

const grant = (topic, ttl = 60) => ({
  ttl,
  identity: 'service',
  authorizations: [{ topic, channels: ['.*'], permissions: ['publish', 'subscribe'] }],
});

const LAYERS = [false, true].flatMap((tls) => ['none', 'snappy', 'deflate'].map((codec) => ({ tls, codec })));

test.each(LAYERS)('large bodies pass unchanged, with TLS $tls and codec $codec', async ({ tls, codec }) => {
  const { nsqd, trust } = await startSecure();
  const wire = await nsqd.connect();
  await wire.identify({ tls_v1: tls, [codec]: true }, trust);
  const bodies = [1, 6000, 65_500, 70_000, 1_048_576, 3].map((size) => randomBytes(size));
  for (const body of bodies) wire.send('PUB t\n', sized(body));
  expect(await wire.many(bodies.length)).toEqual(bodies.map(() => 'OK'));
  await wire.ask('SUB t c\nRDY 10\n');
  const received = bodiesOf(await wire.drain(bodies.length));
  expect(received.map((body, index) => body === bodies[index].toString('latin1'))).not.toContain(false);
  const [client] = (await nsqd.channel('t', 'c')).clients;
  expect(client).toMatchObject({ tls, snappy: codec === 'snappy', deflate: codec === 'deflate' });
  expect(await wire.ask('HELLO\n')).toBe('E_INVALID invalid command HELLO');
  await expect.poll(async () => (await nsqd.channel('t', 'c')).client_count).toBe(0);
});

test.each(LAYERS)('nsqjs publishes and consumes, with TLS $tls and codec $codec', async ({ tls, codec }) => {
  const { nsqd } = await startSecure({ tlsRequired: tls ? 'tcp-https' : false });
  const options = { tls, tlsVerification: false, snappy: codec === 'snappy', deflate: codec === 'deflate' };
  const [host, port] = nsqd.tcpAddress.split(':');
  const writer = new nsqjs.Writer(host, Number(port), options);
  writer.connect();
  await once(writer, 'ready');
  const bodies = ['a', 'b'.repeat(5000), 'c'];
  await new Promise((done, fail) => writer.publish('t', bodies, (error) => (error ? fail(error) : done())));
  writer.close();
  const reader = new nsqjs.Reader('t', 'c', { ...options, nsqdTCPAddresses: [nsqd.tcpAddress] });
  onTestFinished(() => reader.close());
  const received = [];
  reader.on('error', () => {});
  reader.on('message', (message) => {
    received.push(String(message.body));
    message.finish();
  });
  reader.connect();
  await expect.poll(() => received).toEqual(bodies);
  await expect.poll(() => nsqd.counts('t', 'c')).toEqual({ depth: 0, inFlight: 0, deferred: 0 });
});

test.each(['snappy', 'deflate'])('a %s stream cannot expand past the size limits', async (codec) => {
  const nsqd = await start({ maxMsgSize: 1000 });
  for (const [parts, reply] of [
    [['PUB t\n', int32(4_000_000)], /too big/],
    [[], /longer than/],
  ]) {
    const wire = await nsqd.connect();
    await wire.identify({ [codec]: true });
    expect(await wire.ask(...parts, Buffer.alloc(4_000_000))).toMatch(reply);
  }
  const corrupt = await nsqd.connect();
  await corrupt.identify({ [codec]: true });
  corrupt.link.write(Buffer.alloc(100, 7));
  expect(await corrupt.next()).toBe('closed');
});

test('a connection is upgraded only once', async () => {
  const wire = await (await start()).connect();
  await wire.identify({ deflate: true });
  expect(await wire.identify({ deflate: true })).toMatch(/^E_IDENTIFY_FAILED .* already upgraded/);
});

test('where TLS is required, nothing else is served, not even what was sent behind IDENTIFY', async () => {
  const { nsqd, trust } = await startSecure({ tlsRequired: true });
  expect(await (await nsqd.connect()).ask('NOP\n')).toBe(
    'E_INVALID cannot NOP in current state (TLS required)',
  );
  const wire = await nsqd.connect();
  const { send } = wire;
  wire.send = (...parts) => send.call(wire, ...parts, 'PUB plain\n', sized('x'));
  await wire.identify({ tls_v1: true }, trust);
  wire.send = send;
  expect(await wire.ask('PUB secure\n', sized('x'))).toBe('OK');
  const port = Number(nsqd.httpsAddress.split(':')[1]);
  expect(await nsqd.ask('GET /ping')).toMatchObject({ status: 403, body: { https_port: port } });
  const { body } = await ask(nsqd.httpsAddress, 'GET /stats?format=json', { tls: trust });
  expect(body.topics.map((topic) => topic.topic_name)).toEqual(['secure']);
});

test("a verified client's name reaches the auth server, and a stranger is turned away", async () => {
  const authd = await startMock(() => [200, grant('^t$')]);
  const options = { tlsClientAuthPolicy: 'require-verify', authHttpAddress: [authd.address] };
  const { nsqd, authority, trust } = await startSecure(options);
  const connect = async ({ cert, key }) => {
    const wire = await nsqd.connect();
    const identity = { ...trust, cert: readFileSync(cert), key: readFileSync(key) };
    return { wire, reply: await wire.identify({ tls_v1: true, snappy: true }, identity) };
  };
  expect((await connect(createAuthority().issue('stranger'))).reply).toBe('closed');
  const { wire, reply } = await connect(authority.issue('billing'));
  expect(reply.auth_required).toBe(true);
  wire.send('AUTH\n', sized('s'), 'PUB t\n', sized('x'), 'PUB u\n', sized('x'));
  expect(await wire.many(3)).toEqual([
    '{"identity":"service","identity_url":"","permission_count":1}',
    'OK',
    'E_UNAUTHORIZED AUTH failed for PUB on "u" ""',
  ]);
  expect(authd.requests).toMatchObject([
    { url: '/auth?common_name=billing&remote_ip=127.0.0.1&secret=s&tls=true' },
  ]);
});

test('grants are asked for again once their TTL is over', async () => {
  const authd = await startMock(() => (authd.requests.length <= 2 ? [200, grant('.*', 1)] : [403, 'no']));
  const wire = await (await start({ authHttpAddress: [authd.address] })).connect();
  await wire.ask('AUTH\n', sized('s'));
  await expect
    .poll(() => wire.ask('PUB t\n', sized('x')), { interval: 100 })
    .toBe('E_AUTH_FAILED AUTH failed');
  expect(authd.requests).toHaveLength(3);
});
