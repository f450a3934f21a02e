import { expect, test } from 'vitest';
import { kindOf } from '../../src/operations/dead-letters/cause.js';
import { parseRange, selector } from '../../src/operations/dead-letters/selection.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli } from '../support/processes.js';
import { countOn, dead, direct, names } from './support.js';

test.each([
  ['HTTP 503 for user 17', 'HTTP 503 for user #'],
  ['HTTP/1.1 404 at /users/503', 'HTTP/1.1 404 at /users/#'],
  ['Request failed with status code 429', 'Request failed with status code 429'],
  ['got 502 Bad Gateway after 312 ms', 'got 502 Bad Gateway after # ms'],
  ['{"statusCode":400,"id":404}', '{"statusCode":400,"id":#}'],
  ['deadlock (SQLSTATE 40P01) on row 7', 'deadlock (SQLSTATE 40P01) on row #'],
  ['E11000 duplicate key 123', 'E11000 duplicate key #'],
  ['insert failed, code: 23505', 'insert failed, code: 23505'],
  ['no zip code 90210 for order 404', 'no zip code # for order #'],
  ['error 4041234 and error 192.168.0.1', 'error # and error #'],
])('the kind of "%s" is "%s"', (reason, kind) => {
  expect(kindOf({ reason })).toBe(kind);
});

test('a kind with its code masked still matches', () => {
  expect(selector({ match: ['HTTP # for'] })({ reason: 'HTTP 503 for 1', body: '', encoding: 'utf8' })).toBe(
    true,
  );
});

test('an empty range is a wrong command line', async () => {
  expect(await dead('purge', ['--since=2026-03-02', '--until=2026-03-02', '--yes'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('for that whole day write --until 2026-03-03'),
  });
  for (const [since, until] of [
    ['1h', '1h'],
    ['1h', '2h'],
    ['2026-03-02T09:00', '2026-03-02T09:00'],
  ])
    expect(() => parseRange({ since, until })).toThrow(/nothing lies/i);
  for (const time of ['2026-03-02T09:00:07Z', '2026-03-02T09:00:07.551Z'])
    expect(parseRange({ since: time, until: time }).since).toBe(Date.parse(time));
});

test('purge --from discards what an export holds, and no other letter', async () => {
  const nsqd = await spawnNsqd();
  await storeDeadLetters(nsqd, names('a', 12), { failedAt: '2026-03-02T00:00:00.000Z' });
  const { stdout: input } = await dead('export', direct(nsqd));
  // The same messages have failed again.
  await storeDeadLetters(nsqd, names('a', 3));
  const flags = [...direct(nsqd), '--from=-', '--yes'];
  expect(await dead('purge', flags, { input: `${input}{"body":"x"}\n` })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('line 13'),
  });
  expect((await dead('purge', flags, { input: '' })).stdout).toContain('Purged 0');
  expect(await countOn(nsqd)).toBe(15);
  expect(await dead('purge', flags, { input })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Purged 12'),
  });
  expect(await countOn(nsqd)).toBe(3);
});

test('a purge of everything leaves what arrives while it asks', async () => {
  const nsqd = await spawnNsqd();
  await storeDeadLetters(nsqd, names('a', 55));
  const purge = launchCli(['dead', 'purge', 'clicks/count', ...direct(nsqd)]);
  await purge.waitFor(/Discard 55/);
  await storeDeadLetters(nsqd, names('late', 7));
  purge.child.stdin.end('y\n');
  expect([await purge.exited, await countOn(nsqd)]).toEqual([0, 7]);
});
