// An export's bodies come back as they were, in whatever form the usual tools leave the file.
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { readExport } from '../../src/operations/dead-letters/replay/export-file.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { dead, direct } from './support.js';

const ZOE = '{"id":1234567890123456789,"name":"Zoë Müller","n":1}';
const GARBLED = ZOE.replace('ë', '├½').replace('ü', '├╝');
const size = Buffer.byteLength(ZOE);
const longNumbers = ['1234567890123456789'];

async function read(content) {
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  const file = () => Readable.from([Buffer.from(text)]);
  const letters = await Readable.from(readExport(file, 'clicks/count', { timed: false })).toArray();
  return letters.map(({ letter }) => letter.body);
}

it('exports only ASCII, and lists the numbers that a tool might round', async () => {
  const nsqd = await spawnNsqd();
  const body = `${ZOE} 😀\x7f`;
  await storeDeadLetters(nsqd, [body]);
  const { stdout } = await dead('export', direct(nsqd));
  expect(stdout).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(stdout)).toMatchObject({ body, longNumbers });
  expect(await read(stdout)).toEqual([body]);
});

describe('the layout of the file', () => {
  const letters = [{ body: '{"a":"}\\""}' }, { body: '[' }];
  const pretty = (value) => JSON.stringify(value, null, 2);

  it.each([
    ['jq .', letters.map(pretty).join('\n')],
    ['jq . with CRLF', letters.map(pretty).join('\n').replaceAll('\n', '\r\n')],
    ['jq -s .', pretty(letters)],
    ['jq -j .', letters.map(pretty).join('')],
    ['jq -cj .', letters.map((letter) => JSON.stringify(letter)).join('')],
    ['jq --seq .', letters.map((letter) => `\x1e${pretty(letter)}\n`).join('')],
    ['dead list --json | jq .', pretty({ reader: 'clicks/count', letters })],
  ])('may be that of %s', async (_, content) => {
    expect(await read(content)).toEqual(letters.map(({ body }) => body));
  });

  it('names the line on which a bad letter starts', () =>
    expect(read([letters[0], { body: 1 }].map(pretty).join('\n'))).rejects.toThrow(/^Line 4 has a "body"/));
});

describe('text that went through a code page', () => {
  it('is restored where its size proves the result', async () =>
    expect(await read({ body: GARBLED, size })).toEqual([ZOE]));

  it.each([
    ['it was mended as well', GARBLED.replace('"n":1', '"n":"1"')],
    ['two code pages fit', Buffer.from(ZOE).toString('latin1')],
    ['a character is gone', ZOE.replace('ë', '\ufffd')],
  ])('is refused where %s', (_, body) =>
    expect(read({ body, size })).rejects.toThrow('looks garbled by a wrong encoding'),
  );

  it('stays where the original was like that, or a mended body is sound', async () => {
    const mended = ZOE.replace('"n":1', '"n":"1"');
    const letters = [
      { body: GARBLED, size: Buffer.byteLength(GARBLED) },
      { body: GARBLED },
      { body: mended, size },
    ];
    expect(await read(letters)).toEqual([GARBLED, GARBLED, mended]);
  });
});

it('joins again the accents that were split from their letters, unless the original had them so', async () => {
  const body = ZOE.normalize('NFD');
  expect(
    await read([
      { body, size },
      { body, size: Buffer.byteLength(body) },
    ]),
  ).toEqual([ZOE, body]);
});

it('takes back the no-break spaces of a copied text, unless the original had them', async () => {
  const body = ZOE.replace(' ', '\u00a0');
  expect(await read({ body, size })).toEqual([ZOE]);
  expect(await read({ body, size: size + 1 })).toEqual([body]);
});

describe('a long number', () => {
  it.each([
    ['1234567890123456789', '1234567890123456800'],
    ['1234567890123456789', '"1234567890123456800"'],
    ['-9007199254740993', '-9007199254740992'],
    ['123456789012345678901234567890', '1.2345678901234568e+29'],
    ['0.12345678901234567891', '0.12345678901234568'],
  ])('%s is refused as %s', (original, now) =>
    expect(read({ body: `{"id":${now}}`, longNumbers: [original] })).rejects.toThrow(
      `where the original had ${original}`,
    ),
  );

  it.each(['{"id":"1234567890123456789"}', '{"id":1234567890123456790}', '{}'])(
    'may be mended to %s',
    async (body) => expect(await read({ body, size, longNumbers })).toEqual([body]),
  );

  it('that looks rounded is refused in a mended export of an earlier release', async () => {
    const body = '{"id":1234567890123456800}';
    await expect(read({ body, size })).rejects.toThrow('1234567890123456800, which looks rounded');
    expect(await read({ body, size: body.length })).toEqual([body]);
  });
});
