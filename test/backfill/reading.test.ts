import { randomBytes } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { readArchive } from '../../src/operations/archives/read.js';
import { folderWith, lines } from './support.js';

async function read(content, { maxSize = 1000, meanwhile = () => {} } = {}) {
  const bytes = Buffer.concat([content].flat().map((part) => Buffer.from(part)));
  const path = join(folderWith({ archive: bytes }), 'archive');
  const [bodies, skipped] = [[], []];
  const onSkipped = ({ line, message }) => skipped.push(`${line ?? ''} ${message}`.trim());
  meanwhile(path);
  for await (const batch of readArchive({ path, size: bytes.length }, { maxSize, onSkipped })) {
    bodies.push(...batch.map(({ body }) => body.toString('latin1')));
  }
  return { bodies, skipped };
}

const many = Array.from({ length: 20_000 }, () => randomBytes(20).toString('hex'));

describe('a plain archive', () => {
  it('gives each body byte for byte', async () => {
    const bodies = ['\xff\x00\r', ' ', '\xef\xbb\xbf{}', ...many];
    expect(await read(Buffer.from(`${lines(bodies)}\n\r\n`, 'latin1'))).toEqual({ bodies, skipped: [] });
  });

  it('refuses a long line by its number, and goes on', async () => {
    const fits = 'x'.repeat(1000);
    expect(await read(lines(['a', '', 'x'.repeat(600_000), fits, `${fits}x`]))).toEqual({
      bodies: ['a', fits],
      skipped: [expect.stringMatching(/^3 has 600,000 bytes/), expect.stringMatching(/^5 has 1,001 bytes/)],
    });
  });

  it.each(['{"id":1', '123', '\0\0\0'])(
    'holds back a last line that may be half of one: %j',
    async (last) => {
      expect(await read(`a\n${last}`)).toEqual({
        bodies: ['a'],
        skipped: [expect.stringMatching(/^2 has no newline/)],
      });
    },
  );

  it('says so if its lines end in a carriage return alone', async () => {
    expect(await read('a\rb\r')).toEqual({ bodies: [], skipped: [expect.stringContaining('LF or CRLF')] });
  });

  it('takes a last line that shows itself to be whole', async () => {
    expect(await read('a\n{"id":1}')).toEqual({ bodies: ['a', '{"id":1}'], skipped: [] });
  });

  it('is read as far as it went, and named if it has grown', async () => {
    expect(await read('a\n', { meanwhile: (path) => appendFileSync(path, 'b\n') })).toEqual({
      bodies: ['a'],
      skipped: ['was not read after line 1: it is still being written.'],
    });
  });
});

describe('a gzipped archive', () => {
  it('may have many members, and empty ones', async () => {
    const members = [gzipSync(''), ...many.slice(0, 3000).map((body) => gzipSync(`${body}\n`)), gzipSync('')];
    expect(await read(members)).toEqual({ bodies: many.slice(0, 3000), skipped: [] });
  });

  it.each([
    ['a header alone', gzipSync('b\n').subarray(0, 10), 'cut short'],
    ['half a header', gzipSync('b\n').subarray(0, 1), 'cut short'],
    ['zeros, and more behind them', Buffer.concat([Buffer.alloc(4096), gzipSync('b\n')]), 'zeros'],
  ])('gives all that comes before %s', async (_, rest, why) => {
    const { bodies, skipped } = await read([gzipSync(lines(many)), rest]);
    expect(bodies).toEqual(many);
    expect(skipped).toEqual([expect.stringMatching(new RegExp(`^was not read after line 20000: .*${why}`))]);
  });

  it('names the last line that it gave before damage', async () => {
    const { bodies, skipped } = await read([gzipSync(lines(many)), 'not gzip\n']);
    expect(bodies.length).toBeGreaterThan(18_000);
    expect(skipped).toEqual([expect.stringContaining(`after line ${bodies.length}: its gzip is damaged`)]);
  });

  it('gives the whole lines of a member that was cut short', async () => {
    const { bodies, skipped } = await read(gzipSync(lines(many)).subarray(0, -100));
    expect(bodies.length).toBeGreaterThan(19_990);
    expect(bodies).toEqual(many.slice(0, bodies.length));
    expect(skipped).toEqual([expect.stringContaining(`after line ${bodies.length}: it is cut short`)]);
  });
});

it.each([
  ['zstd', Buffer.from('28b52ffd0a0a', 'hex')],
  ['tar', gzipSync(`${'\0'.repeat(257)}ustar\x0000\n`)],
  ['UTF-16', Buffer.from('\ufeff{}\r\n', 'utf16le')],
])('takes no line of %s', async (kind, content) => {
  expect(await read(content)).toEqual({ bodies: [], skipped: [expect.stringContaining(kind)] });
});
