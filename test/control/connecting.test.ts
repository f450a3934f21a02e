import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { createControl } from '../../src/control/create-control.js';
import { Fleet } from '../../src/operations/fleet/fleet.js';
import { parseRedisUrl, redisOptionSchema } from '../../src/control/redis/option.js';
import { recordingLog } from '../support/reader-status.js';
import { spawnRedis } from '../support/redis.js';
import { openControl, startInstance } from './support.js';

async function failureOf(redis) {
  const fleet = await Fleet.connect({ redis });
  onTestFinished(() => fleet.close());
  return () =>
    fleet.instances().then(
      () => 'no failure',
      ({ message }) => message,
    );
}

test.each([
  ['cache', { options: { host: 'cache', port: 6379 } }],
  [' redis://[::1]:7000/2\n', { options: { host: '::1', port: 7000, db: 2 } }],
  [
    'rediss://kim:p%40ss:+@cache',
    { options: { host: 'cache', port: 6379, username: 'kim', password: 'p@ss:+' }, tls: {} },
  ],
  ['redis://word@cache', { options: { host: 'cache', port: 6379 }, word: 'word' }],
  [
    'redis://kim@cache?password=p',
    { options: { host: 'cache', port: 6379, username: 'kim', password: 'p' } },
  ],
  ['/run/redis.sock?db=1', { options: { path: '/run/redis.sock', db: 1 } }],
  [
    'redis+cluster://a:1,b',
    {
      options: {},
      cluster: [
        { host: 'a', port: 1 },
        { host: 'b', port: 6379 },
      ],
    },
  ],
  [
    'redis+sentinel://a/main/3?sentinelPassword=a+b',
    { options: { sentinels: [{ host: 'a', port: 26379 }], name: 'main', db: 3, sentinelPassword: 'a+b' } },
  ],
])('reads the address %j', (url, parsed) => {
  expect(parseRedisUrl(url)).toEqual(parsed);
});

test.each([
  '',
  'http://cache',
  'redis://a,b',
  'redis://cache/one',
  'redis://:%zz@cache',
  'redis://cache?tls=1',
  'redis://cache?cacert=/ca.pem',
  'redis://cache:99999',
  'redis+sentinel://a',
  'redis+cluster://a/1',
  6379,
  null,
  { url: 'redis://cache' },
  new URL('redis://cache'),
])('refuses %j, which ioredis would take for something else', (option) => {
  expect(redisOptionSchema.safeParse(option).success).toBe(false);
});

test('without Redis, one line says what that means', async () => {
  const { log, lines } = recordingLog();
  await createControl({ service: 'web', keyPrefix: '', log });
  expect(lines).toMatchObject([{ msg: expect.stringContaining('Set REDIS_URL') }]);
});

test('a client lends its address, but not its prefix or its life', async () => {
  const redis = await spawnRedis();
  const client = new Redis({
    host: '127.0.0.1',
    port: redis.port,
    keyPrefix: 'app:',
    lazyConnect: true,
    replyMapping: 'resp3',
  });
  onTestFinished(() => client.disconnect());
  await redis.client.set('queuereader:toggle:web', 'stopped');
  const { control, status } = await startInstance(client);
  expect(status.state).toBe('disabled');
  await control.close();
  expect(await client.ping()).toBe('PONG');
});

test('a wrong password is named, and never shown', async () => {
  const redis = await spawnRedis(['--requirepass', 'right-secret']);
  const url = (password) => `redis://:${password}@127.0.0.1:${redis.port}`;
  await startInstance(url('right-secret'));
  const control = openControl(url('wrong-secret'));
  // This call fails before the cause is known.
  await control.claim('a/b', 'early', 1000);
  await expect.poll(await failureOf(url('wrong-secret'))).toContain('WRONGPASS');
  await expect.poll(() => control.claim('a/b', randomUUID(), 1000).then(control.text)).toContain('WRONGPASS');
  expect(JSON.stringify(control.lines)).not.toContain('secret');
});

test('a database that does not exist is an error, and database 0 is left alone', async () => {
  const redis = await spawnRedis();
  const failure = await failureOf(`${redis.url}/99`);
  await expect.poll(() => redis.client.info('commandstats')).toMatch(/cmdstat_select:calls=([2-9]|\d\d)/);
  expect(await failure()).toContain('DB index is out of range');
});

test('the host of a rediss:// address is named in the handshake', async () => {
  const names = [];
  const server = createServer({ SNICallback: (name, done) => done(new Error(`${names.push(name)}`)) });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  openControl(`rediss://localhost:${server.address().port}?family=4`);
  await expect.poll(() => names[0]).toBe('localhost');
});

test('a connector that fails is tried again', async () => {
  const redis = await spawnRedis();
  let attempts = 0;
  class Connector {
    connect() {
      if (attempts++ === 0) return Promise.reject(new Error('no address yet'));
      return Promise.resolve((this.socket = connect(redis.port, '127.0.0.1')));
    }
    check = () => true;
    disconnect = () => this.socket?.destroy();
  }
  await startInstance({ Connector });
  expect(attempts).toBeGreaterThan(1);
});
