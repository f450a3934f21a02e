import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createCodec } from '../../src/protocol/compression.js';
import { bytes, cuts, split } from './splits.js';

const IDENTIFIER = 'ff060000734e61507059';
const OK_FRAME = '00000006000000004f4b';
const OK_CHUNK = `010e000026982bcf${OK_FRAME}`;

const encode = (kind, chunks) => buffer(Readable.from(chunks).pipe(createCodec(kind).encoder));
const decode = (kind, chunks) => buffer(Readable.from(chunks).pipe(createCodec(kind).decoder));
const repetitive = fc
  .tuple(bytes({ minLength: 1, maxLength: 30 }), fc.nat(100_000))
  .map(([pattern, size]) => Buffer.alloc(size, pattern));
const writes = fc.array(fc.oneof(bytes({ maxLength: 300 }), repetitive), { maxLength: 3 });

test.each(['snappy', 'deflate'])('%s gives back what was written however it is split', async (kind) => {
  const roundTrip = fc.asyncProperty(writes, cuts, async (written, at) => {
    const plain = await decode(kind, split(await encode(kind, written), at));
    expect(plain.equals(Buffer.concat(written))).toBe(true);
  });
  await fc.assert(roundTrip, { seed: 3, numRuns: 30 });
});

test("snappy matches the format's known bytes, and skips padding", async () => {
  expect((await encode('snappy', [Buffer.from(OK_FRAME, 'hex')])).toString('hex')).toBe(
    IDENTIFIER + OK_CHUNK,
  );
  const padded = Buffer.from(`${IDENTIFIER}fe020000aaaa${IDENTIFIER}${OK_CHUNK}`, 'hex');
  expect((await decode('snappy', split(padded, [1]))).toString('hex')).toBe(OK_FRAME);
});

test('a damaged snappy stream is a violation or is cut short, and never gives wrong bytes', async () => {
  const plain = Buffer.from('the quick brown fox, '.repeat(20));
  const sound = await encode('snappy', [plain]);
  const damage = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(damage, cuts, async (changes, at) => {
    const damaged = Buffer.from(sound);
    for (const [index, value] of changes) damaged[index] = value;
    const outcome = await decode('snappy', split(damaged, at)).then(String, (error) => error.code);
    expect(['PROTOCOL_VIOLATION', '', String(plain)]).toContain(outcome);
  });
  await fc.assert(property, { seed: 4, numRuns: 500 });
});

test('a snappy block of garbage is a violation', async () => {
  const property = fc.asyncProperty(bytes({ minLength: 5, maxLength: 40 }), async (payload) => {
    const chunks = [Buffer.from(IDENTIFIER, 'hex'), Buffer.from([0, payload.length, 0, 0]), payload];
    await expect(decode('snappy', chunks)).rejects.toMatchObject({ code: 'PROTOCOL_VIOLATION' });
  });
  await fc.assert(property, { seed: 5, numRuns: 200 });
});
