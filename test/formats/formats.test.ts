import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { checkOptions } from '../../src/check-options.js';
import { parseAddress, splitList } from '../../src/formats/address.js';
import { deadLetterTopics, decodeDeadLetter, encodeDeadLetter } from '../../src/formats/dead-letter.js';
import { duration, formatDuration, parseDuration } from '../../src/formats/duration.js';
import { parseJson, stringifyJson } from '../../src/formats/json.js';
import { decodeText, printable } from '../../src/formats/text.js';
import { isValidName } from '../../src/protocol/names.js';

describe('durations', () => {
  test.each([
    ['250ms', 250],
    ['1.5s', 1500],
    ['1h30m', 5_400_000],
    ['1d12h', 129_600_000],
    ['0', 0],
    [7, 7],
    ['500us', 0.5],
  ])('%s is %d ms', (text, ms) => expect(parseDuration(text)).toBe(ms));

  test.each(['', '5', '1 moment', '-1s', 's', '1y', -1, NaN, Infinity, null])('%s is refused', (value) =>
    expect(parseDuration(value)).toBeUndefined(),
  );

  test('what is printed reads back the same', () => {
    fc.assert(
      fc.property(fc.nat(), (ms) => void expect(parseDuration(formatDuration(ms))).toBe(ms)),
      { seed: 1 },
    );
  });
});

describe('addresses', () => {
  test.each([
    ['nsq-1:4250', { host: 'nsq-1', port: 4250 }],
    [' nsq-1 ', { host: 'nsq-1', port: 4150 }],
    ['http://nsq-1:4161/', { host: 'nsq-1', port: 4161 }],
    ['[::1]:9', { host: '::1', port: 9 }],
    ['::1', { host: '::1', port: 4150 }],
    [':80', { host: '', port: 80 }],
    ['unix:4150', { host: 'unix', port: 4150 }],
    ['/run/nsqd', { path: '/run/nsqd' }],
    ['unix:///run/nsqd', { path: '/run/nsqd' }],
    ['host:99999', undefined],
    ['4150', undefined],
    ['a b', undefined],
  ])('%s', (text, address) => expect(parseAddress(text, 4150)).toEqual(address));

  test('lists lose spaces, blanks and repeats', () => expect(splitList(['a, b,', 'a'])).toEqual(['a', 'b']));
});

describe('text', () => {
  const utf16 = Buffer.from('\ufeffhé', 'utf16le');
  test.each([Buffer.from('hé'), Buffer.from('\ufeffhé'), utf16, Buffer.from(utf16).swap16()])(
    'reads %o',
    (bytes) => expect(decodeText(bytes)).toBe('hé'),
  );

  test('a bad byte is refused, and a real U+FFFD is not', () => {
    expect(() => decodeText(Buffer.from('hé', 'latin1'))).toThrow('not valid UTF-8');
    expect(() => decodeText(utf16.subarray(0, 5))).toThrow('not valid UTF-16LE');
    expect(decodeText(Buffer.from('\ufffd'))).toBe('\ufffd');
  });

  test('control characters become escapes', () =>
    expect(printable('é\x1b[2J\u202e')).toBe('é\\x1b[2J\\u202e'));
});

describe('JSON', () => {
  test('a whole number beyond 2^53 goes both ways exact, and nothing else changes', () => {
    const text =
      '{"a":[9007199254740993,-9223372036854775808,9007199254740991,1e+30],"s":"\\"9007199254740993"}';
    const value = parseJson(text);
    expect(value).toEqual({
      a: [9007199254740993n, -9223372036854775808n, 9007199254740991, 1e30],
      s: '"9007199254740993',
    });
    expect(stringifyJson(value)).toBe(text);
  });

  test('a point and zeros do not make a whole number inexact', () => {
    expect(parseJson('[9007199254740993.0,-9007199254740993.00,1.0,9007199254740993.5]')).toEqual([
      9007199254740993n,
      -9007199254740993n,
      1,
      9007199254740994,
    ]);
  });

  test('a key with a backslash does not change the keys of later bodies', () => {
    parseJson(String.raw`{"first":1,"\\":2}`);
    expect(parseJson(String.raw`{"first":1,"\n":2}`)).toEqual({ first: 1, '\n': 2 });
    const tricky = String.raw`[{"\\" : "a\":", "b":1, "\u0062":2, "b":3, "__proto__":{"7":[null]}}]`;
    expect(JSON.stringify(parseJson(tricky))).toBe(
      String.raw`[{"\\":"a\":","b":3,"__proto__":{"7":[null]}}]`,
    );
  });

  test('numbers stay exact whatever is around them, also those that round alike', () => {
    const leaf = fc.oneof(
      fc.bigInt(2n ** 60n, 2n ** 60n + 300n),
      fc.bigInt(-(10n ** 30n), -(2n ** 53n)),
      fc.constantFrom(10n ** 16n, 10n ** 21n, 1e21, 2e30, 1e-7, 0.1234567890123456, -7, true, null),
      fc.string({ unit: fc.constantFrom('"', '\\', ',', ':', '1152921504606846977', 'é') }),
    );
    const key = fc.constantFrom('a', '"', '\\', '2', '1', '1152921504606846977');
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof({ maxDepth: 3 }, leaf, fc.array(tie('json')), fc.dictionary(key, tie('json'))),
    }));
    const roundTrip = (value) => void expect(parseJson(stringifyJson(value))).toEqual(value);
    fc.assert(fc.property(json, roundTrip), { seed: 1, numRuns: 500 });
    expect(parseJson('{"a":9007199254740993,"a":9007199254740992}')).toEqual({ a: 9007199254740992n });
  });

  test('a body with a bigint cannot set a prototype', () => {
    expect(parseJson('{"id":9007199254740993,"__proto__":{"admin":true}}').admin).toBeUndefined();
  });

  test('depth and digits have limits', () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect(parseJson(nested(256))).toHaveLength(1);
    expect(() => parseJson(nested(100_000))).toThrow('more than 256 levels');
    expect(() => parseJson('9'.repeat(1001))).toThrow('more than 1000 digits');
    expect(parseJson(`-${'9'.repeat(1000)}`)).toBe(1n - 10n ** 1000n);
    expect(() => parseJson('{"price":1e999}')).toThrow('too large for a float');
  });
});

describe('dead letters', () => {
  test('topic names are part of the stored format', () => {
    expect(deadLetterTopics('clicks', 'count')).toEqual({
      dead: 'clicks.count.dead',
      replay: 'clicks.count.replay',
    });
    expect(deadLetterTopics('a.b', 'c#ephemeral').dead).toBe('a_b.c_ephemeral.4e5a3e06cdee.dead');
  });

  test('two readers never share a topic, and every topic is valid', () => {
    const name = fc.stringMatching(/^[ab._]{1,3}(x{40,50})?(#ephemeral)?$/);
    const reader = fc.tuple(name, name);
    const property = fc.property(fc.uniqueArray(reader, { selector: String, minLength: 50 }), (readers) => {
      const topics = readers.flatMap((names) => Object.values(deadLetterTopics(...names)));
      expect(new Set(topics).size).toBe(readers.length * 2);
      expect(topics.filter((topic) => !isValidName(topic) || topic.includes('#'))).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
  });

  test('version 1 keeps its bytes', () => {
    const line =
      '{"queuereader":1,"reason":"r","error":null,"topic":"t","channel":"c","id":"1","attempts":2,"timestamp":"2026-01-01T00:00:00.000Z","failedAt":"2026-01-02T00:00:00.000Z"}\n';
    const body = Buffer.from([0xff, 0x0a, 0]);
    const letter = Buffer.concat([Buffer.from(line), body]);
    const decoded = decodeDeadLetter(letter);
    expect(decoded).toMatchObject({ header: { reason: 'r', attempts: 2 }, body });
    expect(encodeDeadLetter(decoded.header, body)).toEqual(letter);
    expect(decodeDeadLetter(body)).toEqual({ body });
  });
});

describe('option errors', () => {
  const schema = z.strictObject({
    per: duration(),
    nsq: z.strictObject({ authSecret: z.string() }).optional(),
  });
  test.each([
    [
      { per: '1 moment' },
      'X: per is "1 moment", which is not a duration. Write milliseconds or a unit, as in "1s".',
    ],
    [{}, 'X: per is required.'],
    [{ per: 1, pre: 1 }, 'X: has no option "pre". Did you mean "per"?'],
    [
      { per: 1, nsq: { authSecret: 'a', authsecret: 1 } },
      'has no option "nsq.authsecret". Did you mean "authSecret"?',
    ],
    [{ per: 1, nsq: { authSecret: 1234 } }, 'X: nsq.authSecret is set to a value, which is not allowed.'],
  ])('%o', (options, message) => expect(() => checkOptions('X:', schema, options)).toThrow(message));
});
