import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { startAuthd } from '../../src/server/authd/authd.js';
import { startNsqd } from '../../src/server/index.js';
import { ANY_PORT, ask, dial, sized, startLookupd, tempFile, wire } from '../daemon/support.js';
import { createAuthority } from '../support/certificates.js';
import { tempFolder } from '../support/processes.js';
import { goFolder, jobs } from './support.js';

async function start(options = {}) {
  const ports = { tcpAddress: ANY_PORT, httpAddress: ANY_PORT, httpsAddress: ANY_PORT };
  const nsqd = await startNsqd({ ...ports, dataPath: tempFolder(), logLevel: 'fatal', ...options });
  onTestFinished(() => nsqd.close());
  const send = async (line, body) => (await ask(nsqd.httpAddress, line, { body })).body;
  const open = () => {
    const client = wire(dial(nsqd.tcpAddress), 4);
    client.socket.write('  V2');
    return client;
  };
  /** Finishes `count` messages, and gives their bodies. */
  const consume = async (topic, channel, count) => {
    const client = open();
    await client.ask(`SUB ${topic} ${channel}\nRDY 100\n`);
    const bodies = [];
    while (bodies.length < count) {
      const message = await client.next();
      client.socket.write(`FIN ${message.slice(10, 26)}\n`);
      bodies.push(message.slice(26));
    }
    await client.ask('CLS\n');
    return bodies;
  };
  return { ...nsqd, send, open, consume };
}

async function startAuth(lines, options = {}) {
  const grantsFile = tempFile(`[[client]]\nidentity = "bob"\nsecret = "s"\n${lines}`);
  const authd = await startAuthd({ httpAddress: ANY_PORT, grantsFile, logLevel: 'fatal', ...options });
  onTestFinished(() => authd.close());
  return { ...authd, grantsFile };
}

afterEach(() => vi.useRealTimers());

test('channels that nsqlookupd knows get the very first message, and a restarted nsqd registers again', async () => {
  const lookupd = await startLookupd();
  for (const channel of ['a', 'b']) await lookupd.post(`/channel/create?topic=t&channel=${channel}`);
  const options = { dataPath: tempFolder(), lookupdTcpAddress: [lookupd.tcpAddress] };
  const listed = async () =>
    (await lookupd.get('/lookup?topic=t')).producers.map(
      (node) => `${node.broadcast_address}:${node.tcp_port}`,
    );
  const first = await start(options);
  await first.send('POST /pub?topic=t', 'first');
  expect(await first.consume('t', 'a', 1)).toEqual(['first']);
  await first.close();
  const second = await start(options);
  await expect.poll(listed).toEqual([second.tcpAddress]);
  expect(await second.consume('t', 'b', 1)).toEqual(['first']);
  await second.send('POST /topic/delete?topic=t');
  await expect.poll(listed).toEqual([]);
});

test('/config adds and removes an nsqlookupd', async () => {
  const [lookupd, nsqd] = [await startLookupd(), await start()];
  await nsqd.send('POST /topic/create?topic=t');
  await nsqd.send('PUT /config/nsqlookupd_tcp_addresses', JSON.stringify([lookupd.tcpAddress]));
  await expect.poll(() => lookupd.get('/nodes')).toMatchObject({ producers: [{ topics: ['t'] }] });
  await nsqd.send('PUT /config/nsqlookupd_tcp_addresses', '[]');
  await expect.poll(() => lookupd.get('/nodes')).toEqual({ producers: [] });
});

test.each(['get', 'post'])(
  "authd's grants hold until the TTL, asked by %s",
  async (authHttpRequestMethod) => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const authd = await startAuth('publish = ["t"]\nremote_ips = ["127.0.0.1"]', { ttl: '5s' });
    const nsqd = await start({ authHttpAddress: [authd.httpAddress], authHttpRequestMethod });
    const [stranger, trespasser, client] = [nsqd.open(), nsqd.open(), nsqd.open()];
    expect(await stranger.ask('AUTH\n', sized('x'))).toBe('E_AUTH_FAILED AUTH failed');
    for (const each of [trespasser, client]) expect(await each.ask('AUTH\n', sized('s'))).toContain('"bob"');
    expect(await trespasser.ask('SUB t c\n')).toMatch(/^E_UNAUTHORIZED/);
    writeFileSync(authd.grantsFile, '');
    expect(await client.ask('PUB t\n', sized('a'))).toBe('OK');
    vi.advanceTimersByTime(5000);
    expect(await client.ask('PUB t\n', sized('b'))).toBe('E_AUTH_FAILED AUTH failed');
  },
);

test("a client's certificate reaches authd by its name, and plain HTTP is sent to HTTPS", async () => {
  const { ca, issue } = createAuthority();
  const server = issue('server');
  const files = { tlsCert: server.cert, tlsKey: server.key };
  const authd = await startAuth('publish = ["t"]\ncommon_name = "bob"', files);
  const authHttpAddress = [`https://${authd.httpAddress}/auth`];
  const nsqd = await start({
    ...files,
    tlsRootCaFile: ca,
    tlsClientAuthPolicy: 'require-verify',
    authHttpAddress,
  });
  const credentials = (name) => {
    const { cert, key } = issue(name);
    return { cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(ca) };
  };
  const authenticate = async (name) => {
    const options = credentials(name);
    const plain = nsqd.open();
    await plain.ask('IDENTIFY\n', sized('{"feature_negotiation":true,"tls_v1":true}'));
    const secure = wire(connect({ socket: plain.socket, ...options }), 4);
    await secure.next();
    return secure.ask('AUTH\n', sized('s'));
  };
  expect([await authenticate('bob'), await authenticate('eve')]).toEqual([
    expect.stringContaining('"bob"'),
    'E_AUTH_FAILED AUTH failed',
  ]);
  const { https_port: port } = await nsqd.send('GET /ping');
  expect((await ask(`127.0.0.1:${port}`, 'GET /ping', { tls: credentials('bob') })).body).toBe('OK');
});

test('a finished message shows in /stats, /metrics and statsd', async () => {
  const sink = createSocket('udp4').bind(0, '127.0.0.1');
  await once(sink, 'listening');
  onTestFinished(() => void sink.close());
  let pushed = '';
  sink.on('message', (packet) => (pushed += packet));
  const statsd = { statsdAddress: `127.0.0.1:${sink.address().port}`, statsdInterval: '50ms' };
  const nsqd = await start({ ...statsd, broadcastHttpPort: 80, e2eProcessingLatencyPercentile: [0.99] });
  const before = Date.now();
  await nsqd.send('POST /pub?topic=t', 'a');
  await nsqd.consume('t', 'c', 1);
  const { count, percentiles } = (await nsqd.send('GET /stats?format=json')).topics[0].e2e_processing_latency;
  expect(count).toBe(1);
  expect(percentiles[0].value / 1e6).toBeLessThan((Date.now() - before + 2) * 1.01);
  expect(await nsqd.send('GET /metrics')).toContain('nsqd_channel_messages_total{topic="t",channel="c"} 1\n');
  await expect
    .poll(() => pushed)
    .toContain(`nsq.127_0_0_1_80.topic.t.channel.c.e2e_processing_latency_99:${percentiles[0].value}|g\n`);
});

test("Go nsqd's messages are delivered, and not imported a second time", async () => {
  const dataPath = goFolder();
  const first = await start({ dataPath });
  expect((await first.consume('jobs', 'work', 5)).sort()).toEqual(jobs(8, 12).sort());
  await first.close();
  expect((await (await start({ dataPath })).send('GET /stats?format=json')).topics).toMatchObject([
    { topic_name: 'empty', depth: 0 },
    { topic_name: 'jobs', channels: [{ channel_name: 'audit', depth: 12, paused: true }, { depth: 0 }] },
    { topic_name: 'unread', depth: 2, paused: true },
  ]);
});
