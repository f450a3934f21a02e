import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Grants } from '../../src/server/nsqd/auth/grants.js';
import { loadAuth } from '../../src/server/nsqd/auth/servers.js';
import { nsqdOptionsSchema } from '../../src/server/nsqd/options.js';
import { memoryLog, startMock } from '../daemon/support.js';
import { createAuthority } from '../support/certificates.js';

const reply = (grant) => ({
  ttl: 1,
  identity: 'bob',
  authorizations: [{ topic: 't', channels: ['.*'], permissions: ['subscribe', 'publish'], ...grant }],
});

afterEach(() => vi.useRealTimers());

describe('grants', () => {
  test.each([
    [{}, true, true],
    [{ topic: '^t$' }, false, false],
    [{ topic: '(?i)^[[:alpha:]]+T\\z' }, true, true],
    [{ channels: ['^c$'] }, true, false],
    [{ channels: null }, false, false],
    [{ permissions: ['publish'] }, false, true],
  ])('%j: subscribe %s, publish %s', (grant, subscribe, publish) => {
    const grants = new Grants(reply(grant));
    const verdicts = [
      grants.allowsSubscribe('cat', 'c'),
      grants.allowsPublish('cat'),
      grants.allowsPublish('cat'),
    ];
    expect(verdicts).toEqual([subscribe, publish, publish]);
  });

  test('a pattern that would backtrack for ever is answered', () => {
    expect(new Grants(reply({ topic: '^(a+)+$' })).allowsPublish(`${'a'.repeat(63)}b`)).toBe(false);
  });

  test('they last for their TTL, with keys in any case', () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const grants = new Grants({ TTL: 2, Authorizations: null });
    const expiredAfter = (ms) => (vi.advanceTimersByTime(ms), grants.expired);
    expect([expiredAfter(1999), expiredAfter(1), grants.count]).toEqual([false, true, 0]);
  });
});

describe('auth servers', () => {
  async function query(authHttpAddress, options = {}, secret = 'hunter2') {
    const log = memoryLog();
    const servers = await loadAuth(nsqdOptionsSchema.parse({ authHttpAddress, ...options }), log);
    onTestFinished(() => servers.close());
    const grants = await servers.query(Buffer.from(secret), {
      remoteAddress: '::ffff:10.0.0.5',
      remotePort: 1,
    });
    return { identity: grants?.identity, logged: log.lines.join('') };
  }

  test('are asked as Go nsqd asks, with every byte of the secret', async () => {
    const { address, requests } = await startMock(() => [200, reply()]);
    await query([address], {}, Buffer.from('a b&\xff', 'latin1'));
    await query([`http://${address}/v2?key=1`]);
    await query([address], { authHttpRequestMethod: 'post' });
    expect(requests.map(({ method, url, body }) => `${method} ${url} ${body}`)).toEqual([
      'GET /auth?common_name=&remote_ip=10.0.0.5&secret=a+b%26%FF&tls=false ',
      'GET /v2?key=1&common_name=&remote_ip=10.0.0.5&secret=hunter2&tls=false ',
      'POST /auth {"common_name":[""],"remote_ip":["10.0.0.5"],"secret":["hunter2"],"tls":["false"]}',
    ]);
  });

  test.each([
    ['status 403', [403, 'hunter2']],
    ['not JSON', [200, 'hunter2']],
    ['sent more than 1 MiB', [200, ' '.repeat(1_048_577)]],
    ['no valid ttl', [200, { ...reply(), ttl: 0 }]],
    ['no valid authorizations.0.topic', [200, reply({ topic: '(?=hunter2)' })]],
    ['no valid authorizations.0.permissions.0', [200, reply({ permissions: ['hunter2'] })]],
  ])('a bad answer grants nothing, and is logged without the secret: %s', async (reason, answer) => {
    const { identity, logged } = await query([(await startMock(() => answer)).address]);
    expect([identity, logged.includes('hunter2'), logged]).toEqual([
      undefined,
      false,
      expect.stringContaining(reason),
    ]);
  });

  test('one that hangs is given up on', async () => {
    const { logged } = await query([(await startMock(() => {})).address], {
      httpClientRequestTimeout: '50ms',
    });
    expect(logged).toContain('it did not answer within 50ms');
  });

  test('the next is asked when one refuses', async () => {
    let asked = 0;
    const answer = () => (++asked < 3 ? [401, ''] : [200, reply()]);
    const mocks = [await startMock(answer), await startMock(answer), await startMock(answer)];
    expect((await query(mocks.map(({ address }) => address))).identity).toBe('bob');
    expect(mocks.map(({ requests }) => requests.length)).toEqual([1, 1, 1]);
  });

  test('a 403 that names an HTTPS port is followed, to a server that the root CA signed', async () => {
    const { ca, issue } = createAuthority();
    const { cert, key } = issue('auth');
    const create = (handler) => createServer({ cert: readFileSync(cert), key: readFileSync(key) }, handler);
    const secure = await startMock(() => [200, reply()], create);
    const { address } = await startMock(() => [403, { https_port: secure.port }]);
    expect((await query([address], { tlsRootCaFile: ca })).identity).toBe('bob');
    expect([(await query([address])).identity, secure.requests.length]).toEqual([undefined, 1]);
  });
});
