import { expect, test } from 'vitest';
import { kindOf } from '../../src/operations/dead-letters/cause.js';
import { IdSet } from '../../src/operations/dead-letters/scan/id-set.js';
import { NewestLetters } from '../../src/operations/dead-letters/list.js';
import { describeLetters, parseTime, selector } from '../../src/operations/dead-letters/selection.js';
import { Summary } from '../../src/operations/dead-letters/summary.js';

const NOW = Date.parse('2026-03-02T12:00:00Z');
const letter = (fields) => ({
  id: 'a',
  failedAt: '2026-03-02T09:00:00.000Z',
  encoding: 'utf8',
  body: '',
  ...fields,
});

test.each([
  ['no account for user 77', 'no account for user #'],
  ['order 123e4567-e89b-12d3-a456-dbcdefabcdef is gone', 'order # is gone'],
  ['connect ECONNREFUSED 10.0.0.5:5432', 'connect ECONNREFUSED #'],
  ['balance is -12.50 at 2026-03-02T09:14:07Z', 'balance is # at #'],
  ['no such customer: cus_NffrFeUfNVxHib', 'no such customer: cus_#'],
  ['a.b+c@mail.example.com bounced', '# bounced'],
  ['getUserAccountById is not a function', 'getUserAccountById is not a function'],
  ['n: expected string', 'n: expected string'],
])('the kind of %j is %j', (reason, kind) => expect(kindOf({ reason })).toBe(kind));

test.each([
  ['90m', '2026-03-02T10:30:00.000Z'],
  ['1d12h ago', '2026-03-01T00:00:00.000Z'],
  ['2d', '2026-02-28T12:00:00.000Z'],
  ['2026-03-01', '2026-03-01T00:00:00.000Z'],
  ['2026-03-01 09:30', '2026-03-01T09:30:00.000Z'],
  ['2026-03-01T09:30:05.25+0200', '2026-03-01T07:30:05.250Z'],
  ['2026-03-01T09:30-05', '2026-03-01T14:30:00.000Z'],
])('the time %s is %s', (text, time) => expect(parseTime(text, 'since', NOW)).toBe(Date.parse(time)));

test.each([
  '',
  '5',
  'yesterday',
  '01/02/2026',
  '2026-02-30',
  '2026-13-01',
  '2026-03-01T25:00',
  '-1h',
  '9'.repeat(20) + 'h',
])('%j is no time', (text) => expect(parseTime(text, 'since', NOW)).toBeUndefined());

test('a selection needs all of its parts, and looks in the reason, the error and the body', () => {
  const one = letter({ reason: 'exhausted', error: 'No Database', body: '{"City":"Århus"}' });
  const chooses = (selection) => selector(selection)(one);
  expect(
    chooses({ match: ['exhausted: no data', 'åRHUS'], ids: ['a'], since: Date.parse(one.failedAt) }),
  ).toBe(true);
  for (const part of [
    { match: ['city', 'town'] },
    { ids: ['b'] },
    { since: NOW },
    { until: 0 },
    { kind: 'exhausted' },
  ]) {
    expect(chooses(part), JSON.stringify(part)).toBe(false);
  }
});

test('a summary counts the kinds beyond its limit together', () => {
  const summary = new Summary();
  for (let length = 1; length <= 1005; length++) summary.add(letter({ reason: 'x'.repeat(length) }));
  expect(summary.groups).toHaveLength(1001);
  expect(summary.groups[0]).toMatchObject({ kind: null, count: 5 });
});

test('the newest letters are kept, in whatever order they come', () => {
  const newest = new NewestLetters(3);
  for (const hour of '5180923') newest.add(letter({ id: hour, failedAt: `2026-03-02T0${hour}:00:00.000Z` }));
  expect(newest.letters.map(({ id }) => id)).toEqual(['9', '8', '5']);
});

test('a long kind is cut where the history names it, and not inside a character', () => {
  const kind = `${'a'.repeat(79)}😀${'b'.repeat(900)}`;
  expect(describeLetters(2, { kind })).toBe(`2 dead letters of the kind "${'a'.repeat(79)}😀…"`);
});

test('a set of ids grows, and tells apart ids that differ in either half', () => {
  const id = (n) => ((BigInt(n % 70) << 32n) + BigInt(Math.floor(n / 70) + 1)).toString(16).padStart(16, '0');
  const ids = Array.from({ length: 5000 }, (_, n) => id(n));
  const set = new IdSet(1);
  const added = ids.filter((_, n) => n % 3 === 0);
  for (const one of [...added, ...added]) set.add(one);
  expect({ size: set.size, ids: ids.filter((one) => set.has(one)) }).toEqual({
    size: added.length,
    ids: added,
  });
});
