import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { checkOptions } from '../../src/check-options.js';
import {
  duration,
  longDuration,
  parseDuration,
  toLongMilliseconds,
  toMilliseconds,
} from '../../src/formats/duration.js';
import { parseRetryAfter } from '../../src/formats/retry-after.js';

const DAY = 86_400_000;
const per = (value: unknown, schema = longDuration({ min: 1 })): number =>
  checkOptions('X:', z.object({ per: schema }), { per: value }).per;

describe('a duration', () => {
  test.each([
    ['30 min', 1_800_000],
    ['2 hours', 7_200_000],
    ['1H', 3_600_000],
    ['1H30M', 5_400_000],
    ['1 sec', 1000],
    ['5 Minutes', 300_000],
    ['250MS', 250],
    ['1 h 30 min', 5_400_000],
    ['1 hour, 5 minutes and 2 seconds', 3_902_000],
    ['2 weeks', 14 * DAY],
    [' 10s\r\n', 10_000],
    ['30\u00a0s', 30_000],
    ['PT1M', 60_000],
    ['P1DT12H', 1.5 * DAY],
    ['PT0.5S', 500],
  ])('%j has one meaning', (text, ms) => expect(parseDuration(text)).toBe(ms));

  test.each([
    '1M',
    '1 month',
    '1y',
    'P1M',
    'P',
    'PT',
    '1,5s',
    '1,000ms',
    '1 000 ms',
    '1h 30',
    '1:30',
    '1h,',
    '1h and',
    '30',
  ])('%j is not guessed at', (text) => expect(parseDuration(text)).toBeUndefined());

  test('a number from the environment is milliseconds in a program, but needs its unit where a person types it', () => {
    expect([per('60000'), toMilliseconds('60000\r', 'It')]).toEqual([60_000, 60_000]);
    expect(() => per('3600', duration({ needsUnit: true }))).toThrow('Add its unit, as in "3600s"');
  });

  test('one that needs no timer goes up to 366 days', () => {
    expect([per('30d'), per('366d'), toLongMilliseconds('366d', 'It')]).toEqual([
      30 * DAY,
      366 * DAY,
      366 * DAY,
    ]);
    expect(() => per('367d')).toThrow('Write 1ms to 366d.');
    expect(() => toLongMilliseconds('367d', 'It')).toThrow(
      'It is "367d", which is out of range. Write 0s to 366d.',
    );
    expect(() => per('30d', duration())).toThrow('Write 0s to 24d.');
  });

  test.each([
    ['1M', 'could be minutes or months'],
    ['1 month', 'Write days'],
    ['P1M', 'Write days'],
    ['', 'Write milliseconds or a unit'],
  ])('the error for %j names the fix', (text, fix) => expect(() => per(text)).toThrow(fix));
});

describe('Retry-After', () => {
  const now = Date.parse('2026-03-02T10:00:00Z');
  const then = now + 2000;
  const date = new Date(then).toUTCString();

  test.each([
    ['2'],
    [String(then / 1000)],
    [then / 1000],
    [`${then / 1000}.000`],
    [String(then)],
    [`${then}000`],
    [`${then}000000`],
    [`${then / 1000}, ${then / 1000}`],
    [date],
    [`${date}, ${date}`],
    [new Date(then)],
    [new Date(then).toISOString()],
    [new Date(then).toString()],
    ['2s'],
    ['2000ms'],
  ])('%j is 2 s ahead', (header) => expect(parseRetryAfter(header, now)).toBe(2000));

  test.each([String(now / 1000 - 5), String(now - 5), '0', '-1', 'soon', new Date(NaN)])(
    '%j asks for no wait',
    (header) => expect(parseRetryAfter(header, now)).toBeUndefined(),
  );

  test('a day in seconds is still a wait', () => expect(parseRetryAfter('86400', now)).toBe(DAY));
});
