import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { createCodec } from '../../src/protocol/compression.js';
import { createAuthority } from '../support/certificates.js';
import { spawnNsqd } from '../support/daemons.js';
import { tempFolder } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { consume, outcomes, produce, serveHttp } from './clients.js';
import { frame, messageFrame, scriptedNsqd } from './scripted-nsqd.js';

const SECRET = 'open sesame';

function certificates() {
  const authority = createAuthority();
  const { cert, key } = authority.issue('nsqd');
  const client = (issuer = authority) => {
    const files = issuer.issue('client');
    return { ca: readFileSync(authority.ca), cert: readFileSync(files.cert), key: readFileSync(files.key) };
  };
  return { flags: [`--tls-cert=${cert}`, `--tls-key=${key}`, `--tls-root-ca-file=${authority.ca}`], client };
}

async function authFlag(state = {}) {
  const address = await serveHttp((request, response) => {
    const known = new URL(request.url, 'http://localhost').searchParams.get('secret') === SECRET;
    const authorizations = known
      ? [{ topic: '^t', channels: ['.*'], permissions: ['subscribe', 'publish'] }]
      : [];
    response.writeHead(state.down ? 500 : 200).end(JSON.stringify({ ttl: state.ttl ?? 60, authorizations }));
  });
  return `--auth-http-address=${address}`;
}

test.each([false, true])(
  'bodies arrive intact under each mix of TLS and compression, AUTH %s',
  async (auth) => {
    const { flags, client } = certificates();
    const nsqd = await spawnNsqd([...flags, ...(auth ? [await authFlag()] : [])]);
    const bodies = [randomBytes(1), randomBytes(6000), Buffer.alloc(200_000, 'ab'), randomBytes(1024 * 1024)];
    const digest = (list) =>
      list
        .map((body) => body.toString('base64'))
        .sort()
        .join();
    for (const tls of [false, client()]) {
      for (const compression of [undefined, 'snappy', 'deflate']) {
        const topic = `t-${Boolean(tls)}-${compression}`;
        const options = { nsqd: nsqd.tcp, tls, compression, authSecret: auth ? SECRET : undefined };
        const [consumer, producer] = [await consume({ ...options, topic }), produce(options)];
        await producer.publishMany(topic, bodies);
        await expect.poll(() => consumer.messages.length).toBe(bodies.length);
        expect(digest(consumer.messages.map(({ body }) => body)) === digest(bodies)).toBe(true);
        const [seen] = (await nsqd.channelStats(topic, 'c')).clients;
        expect([seen.tls, seen.snappy, seen.deflate]).toEqual([
          !!tls,
          compression === 'snappy',
          compression === 'deflate',
        ]);
        expect(Boolean(seen.authed)).toBe(auth);
        const tooBig = Buffer.alloc(1024 * 1024 + 1);
        const mixed = ['a', tooBig, 'b'].map((body) => producer.publish(`${topic}-mixed`, body));
        expect(await outcomes(mixed)).toEqual(['stored', 'PUBLISH_REFUSED', 'stored']);
        await Promise.all([consumer.close(), producer.close()]);
        expect(await nsqd.channelStats(topic, 'c')).toMatchObject({
          depth: 0,
          in_flight_count: 0,
          requeue_count: 0,
        });
        expect([...consumer.events.warning, ...producer.events.warning]).toEqual([]);
      }
    }
  },
);

test('only a client certificate of the right authority gets past require-verify', async () => {
  const { flags, client } = certificates();
  const nsqd = await spawnNsqd([
    ...flags,
    '--tls-client-auth-policy=require-verify',
    '--tls-required=tcp-https',
  ]);
  const publish = (tls) => produce({ nsqd: nsqd.tcp, tls, publishTimeout: '2s' }).publish('t', 'x');
  await produce({ nsqd: nsqd.tcp, tls: client() }).publish('t', 'x');
  const refused = [client(createAuthority()), { ca: client().ca }].map(publish);
  expect(await outcomes(refused)).toEqual(['PUBLISH_NOT_SENT', 'PUBLISH_NOT_SENT']);
  await expect(publish(true)).rejects.toMatchObject({ retryable: false, cause: { code: 'TLS_FAILED' } });
  await expect(publish({ key: 'no key', cert: 'none' })).rejects.toThrow(/Check ca, cert and key/);
  await expect(publish(false)).rejects.toThrow(/Set the tls option/);
  expect((await nsqd.topicStats('t')).message_count).toBe(1);
});

test('nothing is sent in plain text when TLS is not granted', async () => {
  const nsqd = await scriptedNsqd({ IDENTIFY: () => '{"tls_v1":false,"auth_required":true}' });
  const publish = produce({ nsqd: nsqd.address, tls: true, authSecret: SECRET }).publish('t', 'x');
  await expect(publish).rejects.toThrow(/does not offer TLS/);
  expect(nsqd.lines).toEqual([]);
});

test('a missing or wrong secret is named and never shown, and a forbidden topic fails alone', async () => {
  const nsqd = await spawnNsqd([await authFlag()]);
  await expect(produce({ nsqd: nsqd.tcp }).publish('t', 'x')).rejects.toThrow(/Set the authSecret option/);
  const { events } = await consume({ nsqd: nsqd.tcp, authSecret: 'hunter2' });
  expect(events.warning[0].code).toBe('AUTH_FAILED');
  expect(inspect(events, { depth: 9 })).not.toContain('hunter2');
  const producer = produce({ nsqd: nsqd.tcp, authSecret: SECRET });
  const publishes = ['t', 'other', 't2'].map((topic) => producer.publish(topic, 'x'));
  expect(await outcomes(publishes)).toEqual(['stored', 'PUBLISH_REFUSED', 'stored']);
  await expect(publishes[1]).rejects.toMatchObject({ nsqdCode: 'E_UNAUTHORIZED', retryable: false });
});

test('clients get through once the auth server is back', async () => {
  const state = { down: true };
  const options = { nsqd: (await spawnNsqd([await authFlag(state)])).tcp, authSecret: SECRET };
  const published = produce(options).publish('t', 'x');
  const consumer = await consume(options);
  expect(consumer.events.warning).toMatchObject([{ code: 'AUTH_FAILED', retryable: true }]);
  state.down = false;
  await published;
  await expect.poll(consumer.bodies).toEqual(['x']);
});

test('a grant that expires while the auth server is down refuses publishes until it is back', async () => {
  const { flags, client } = certificates();
  const state = { ttl: 1 };
  const nsqd = await spawnNsqd([...flags, await authFlag(state)]);
  const options = { nsqd: nsqd.tcp, tls: client(), compression: 'snappy', authSecret: SECRET };
  const [consumer, producer] = [await consume(options), produce(options)];
  await producer.publish('t', 'before');
  state.down = true;
  await expect
    .poll(() => producer.publish('t-other', 'x').catch((error) => error))
    .toMatchObject({ code: 'PUBLISH_REFUSED', nsqdCode: 'E_AUTH_FAILED', retryable: true });
  state.down = false;
  await producer.publish('t', 'after');
  await expect.poll(consumer.bodies).toEqual(['before', 'after']);
});

test.each(['snappy', 'deflate'])(
  'large %s bodies that pile up behind a slow link all arrive',
  async (compression) => {
    const { flags, client } = certificates();
    const nsqd = await spawnNsqd(flags);
    const proxy = await startProxy(nsqd.tcp);
    const bodies = Array.from({ length: 8 }, (_, index) => randomBytes(1024 * 1024 - index));
    for (const tls of [false, client()]) {
      const topic = `t-${Boolean(tls)}`;
      const { messages } = await consume({ nsqd: proxy.address, topic, tls, compression });
      await expect.poll(async () => (await nsqd.channelStats(topic, 'c')).clients[0].ready_count).toBe(100);
      proxy.silence();
      for (const body of bodies) await nsqd.publish(topic, body);
      await expect.poll(async () => (await nsqd.channelStats(topic, 'c')).in_flight_count).toBeGreaterThan(0);
      proxy.restore();
      await expect.poll(() => messages.length).toBe(bodies.length);
      expect(bodies.every((body) => messages.some((message) => message.body.equals(body)))).toBe(true);
    }
  },
);

test('the options are sent in IDENTIFY', async () => {
  const nsqd = await scriptedNsqd();
  await consume({
    ...{ nsqd: nsqd.address, clientId: 'id', hostname: 'hôte', userAgent: 'agent', samplePercent: 10 },
    ...{
      topologyRegion: 'r',
      topologyZone: 'z',
      heartbeatInterval: 1000.5,
      msgTimeout: '2s',
      outputBufferSize: 64,
    },
  });
  expect(nsqd.identities[0]).toMatchObject({
    ...{ client_id: 'id', hostname: 'hôte', user_agent: 'agent', sample_rate: 10, output_buffer_timeout: 25 },
    ...{
      topology_region: 'r',
      topology_zone: 'z',
      heartbeat_interval: 1001,
      msg_timeout: 2000,
      output_buffer_size: 64,
    },
  });
});

test("nsqd's own limits are followed, and a codec that it lacks is a warning", async () => {
  const nsqd = await spawnNsqd(['--min-output-buffer-timeout=100ms', '--max-rdy-count=7', '--snappy=false']);
  const consumer = await consume({ nsqd: nsqd.tcp, compression: 'snappy' });
  await nsqd.publish('t', 'x');
  await expect.poll(consumer.bodies).toEqual(['x']);
  expect((await nsqd.channelStats('t', 'c')).clients[0].ready_count).toBe(7);
  expect(consumer.events.warning.map(String).join()).toMatch(/^[^,]*has snappy turned off, so [^,]*$/);
  const chosen = await consume({ nsqd: nsqd.tcp, outputBufferTimeout: '25ms' });
  expect(chosen.events.warning[0].message).toMatch(/output buffer timeout \(25\) is invalid/);
});

test.each([
  ['snappy', Infinity],
  ['snappy', 1],
  ['deflate', Infinity],
  ['deflate', 1],
])('%s starts right behind the IDENTIFY reply, in chunks of %d bytes', async (compression, size) => {
  const { encoder } = createCodec(compression);
  encoder.write(Buffer.concat([frame(0, 'OK'), frame(0, 'OK'), messageFrame(1, 'hello')]));
  const [compressed] = await once(encoder, 'data');
  const stream = Buffer.concat([frame(0, JSON.stringify({ [compression]: true })), compressed]);
  const nsqd = await scriptedNsqd({
    async IDENTIFY({ socket }) {
      for (let at = 0; at < stream.length; at += size) {
        socket.write(stream.subarray(at, at + size));
        await setImmediate();
      }
    },
  });
  const consumer = await consume({ nsqd: nsqd.address, compression });
  await expect.poll(consumer.bodies).toEqual(['hello']);
  nsqd.send(Buffer.alloc(20, 7));
  await expect.poll(() => consumer.events.disconnect[0]?.error.code).toBe('PROTOCOL_VIOLATION');
});

test('an HTTP port, a bad frame and a mute peer are each named', async () => {
  const warningOf = async (nsqd, options) => (await consume({ nsqd, ...options })).events.warning[0].message;
  const replying = async (reply) => (await scriptedNsqd({ IDENTIFY: () => reply })).address;
  expect(await warningOf(await serveHttp())).toMatch(/^127.0.0.1:\d+ answered in HTTP.* usually 4150/);
  expect(await warningOf(await replying(Buffer.alloc(8, 255)))).toMatch(/not the NSQ protocol/);
  expect(await warningOf(await replying('{"max_rdy_count":"many"}'))).toMatch(/answers no command/);
  expect(await warningOf(await replying(), { connectTimeout: 100 })).toMatch(/handshake within 100ms/);
});

test.for(['a Unix socket', 'IPv6'])('it connects over %s', async (kind, { skip }) => {
  const nsqd = await scriptedNsqd();
  const path = join(tempFolder(), 'nsqd.sock');
  const bridge = createServer((near) => {
    const far = connect(Number(nsqd.address.split(':')[1]), '127.0.0.1');
    near
      .on('error', () => {})
      .pipe(far.on('error', () => {}))
      .pipe(near);
  }).listen(kind === 'IPv6' ? { host: '::1', port: 0 } : { path });
  await once(bridge, 'listening').catch(() => skip('This machine has no IPv6 loopback.'));
  onTestFinished(() => void bridge.close());
  await produce({ nsqd: kind === 'IPv6' ? `[::1]:${bridge.address().port}` : path }).publish('t', 'x');
  expect(nsqd.lines).toEqual(['PUB t']);
});
