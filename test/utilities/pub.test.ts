import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { numbers } from '../client/clients.js';
import { createAuthority } from '../support/certificates.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli, runCli } from '../support/processes.js';
import { bodiesOf, from, startWebhook } from './support.js';

test('every line reaches every nsqd that a flag names, and one of those that the variable names', async () => {
  const [a, b] = await Promise.all([spawnNsqd(), spawnNsqd()]);
  const lines = numbers(3000, 'é');
  const input = Buffer.from(`\ufeff${lines.join('\r\n')}`, 'utf16le');
  const flags = ['-topic', 't', '-nsqd-tcp-address', a.tcp, '-nsqd-tcp-address', b.tcp];
  expect(await runCli(['to_nsq', ...flags], { input })).toEqual({ code: 0, stdout: '', stderr: '' });
  for (const nsqd of [a, b]) expect(await bodiesOf(nsqd, 't')).toEqual(lines.sort());
  await runCli(['pub', '--topic=u'], { input: 'x', env: { NSQD_TCP_ADDRESSES: `${a.tcp}, ${b.tcp}` } });
  expect([await bodiesOf(a, 'u'), await bodiesOf(b, 'u')]).toEqual([['x'], []]);
});

test('a refused line is named and ends the run, though the input stays open', async () => {
  const nsqd = await spawnNsqd(['--max-msg-size=10']);
  const pub = launchCli(['pub', ...from(nsqd)]);
  pub.child.stdin.write('a\n\nfar too long a line\nb\n');
  expect(await pub.exited).toBe(1);
  expect(pub.stderr).toMatch(/Line 3: .*message too big.*\n.*2 acknowledged\. Nothing after line 4 was sent/);
  expect(await bodiesOf(nsqd, 't')).toEqual(['a', 'b']);
});

test("go-nsq's options turn on TLS and compression, and a signal is no success", async () => {
  const authority = createAuthority();
  const { cert, key } = authority.issue('nsqd');
  const nsqd = await spawnNsqd([`--tls-cert=${cert}`, `--tls-key=${key}`, '--tls-required=tcp-https']);
  const opts = ['tls_v1', `tls-root-ca-file,${authority.ca}`, 'snappy,true', 'client_id,a,b'];
  const pub = launchCli(['pub', ...from(nsqd), ...opts.map((opt) => `--producer-opt=${opt}`)]);
  pub.child.stdin.write('x\n');
  await expect
    .poll(async () => (await nsqd.get('/stats?format=json')).producers)
    .toMatchObject([{ tls: true, snappy: true, client_id: 'a,b', pub_counts: [{ count: 1 }] }]);
  expect(await pub.stop('SIGINT')).toBe(130);
});

test('lines can be posted to a URL, a few at a time and no faster than the rate', async () => {
  let [running, most] = [0, 0];
  const webhook = await startWebhook(async ({ body }) => {
    most = Math.max(most, ++running);
    await sleep(10);
    running--;
    return body === 'bad' ? 400 : 204;
  });
  const post = (input, ...flags) =>
    runCli(['pub', `--post=${webhook.url}/in?key=hunter2`, ...flags], { input });
  expect((await post(numbers(20).join('\n'), '--concurrency=3')).code).toBe(0);
  expect(webhook.bodies()).toEqual(numbers(20).sort());
  expect(most).toBeLessThanOrEqual(3);
  const startedAt = performance.now();
  const { code, stderr } = await post('a\nb\nbad', '--rate=2');
  expect(performance.now() - startedAt).toBeGreaterThan(990);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/Line 3: http:.*\/in answered 400/)]);
});
