import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readDelimiter, readRecords } from '../../src/cli/utilities/records.js';
import { split } from '../protocol/splits.js';

const TEXT = 'one\r\n\r\n é😀\u0a0a \r\nlast';
const LINES = ['1:one', '3: é😀\u0a0a ', '4:last'];
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function read(input, { delimiter = '\n', raw = false, size = 1 } = {}) {
  const chunks = Readable.from(split(Buffer.from(input), [size]));
  const records = await Readable.from(
    readRecords(chunks, { delimiter: readDelimiter(delimiter), raw }),
  ).toArray();
  return records.map(({ line, body }) => `${line}:${body.toString(raw ? 'latin1' : 'utf8')}`);
}

test.each([
  ['LF', TEXT.replaceAll('\r', '')],
  ['CRLF', `${TEXT}\r\n`],
  ['a line of spaces', `${TEXT}\n \t\n`],
  ['a UTF-8 mark', `\ufeff${TEXT}`],
  ['the mark of a second file', TEXT.replace('last', '\ufefflast')],
  ['a closing Ctrl-Z', `${TEXT}\r\n\x1a`],
  ['UTF-16LE', utf16(`\ufeff${TEXT}`)],
  ['UTF-16BE', utf16(`\ufeff${TEXT}`).swap16()],
])('text with %s gives the same lines, however it arrives', async (_, input) => {
  for (const size of [1, 3, 1000]) expect(await read(input, { size })).toEqual(LINES);
});

test.each([
  ['Windows-1252', Buffer.from('ok\ncaf\xe9', 'latin1'), /Line 2 is not valid UTF-8.*--raw/],
  ['UTF-16 without a mark', utf16('one\ntwo'), /Line 1 holds a NUL byte/],
  [
    'UTF-16 that is cut short',
    utf16('\ufeffone\ntwo').subarray(0, -1),
    /not valid UTF-16, at or after line 2/,
  ],
  ['gzip', gzipSync(TEXT), /compressed with gzip.*zcat/],
  ['carriage returns alone', 'one\rtwo\r', /--delimiter '\\r'/],
])('%s is refused with the fix', async (_, input, message) => {
  await expect(read(input)).rejects.toThrow(message);
});

test('raw input keeps every byte', async () => {
  expect(await read(Buffer.from('\xff\xfea\r\n\0', 'latin1'), { raw: true })).toEqual([
    '1:\xff\xfea\r',
    '2:\0',
  ]);
});

test('another delimiter keeps the line ends inside a record', async () => {
  expect(await read('a\r\nb\0c\n', { delimiter: '\\0' })).toEqual(['1:a\r\nb', '2:c']);
  expect(() => readDelimiter('é')).toThrow(/Write one byte/);
});

test('a line without an end is refused before it fills the memory', async () => {
  const chunk = Buffer.alloc(1024 * 1024, 'x');
  const endless = { [Symbol.asyncIterator]: () => ({ next: async () => ({ value: chunk, done: false }) }) };
  await expect(readRecords(endless, { delimiter: 10, raw: true }).next()).rejects.toThrow(
    /longer than 64 MiB/,
  );
});
