import { describe, expect, it } from 'vitest';
import { decodeReplay, encodeReplay } from '../../src/formats/replay.js';

const body = Buffer.from('abc');
const STORED = '{"queuereaderReplay":1,"again":true,"crc32":"352441c2"}\nabc';

describe('a message on the replay topic', () => {
  it('says "again" in version 1 of the format', () => {
    expect(encodeReplay(body, true).toString()).toBe(STORED);
    expect(decodeReplay(Buffer.from(STORED))).toEqual({ body, again: true });
  });

  it.each([
    'abc',
    '{"queuereaderReplay":1,',
    '{"queuereaderReplay":1,"again":true}\nabc',
    '{"queuereaderReplay":1,"again":true,"crc32":"352441c2"}',
    `${STORED}d`,
  ])('is plain, and unchanged for earlier releases: %j', (text) => {
    const plain = Buffer.from(text);
    expect(encodeReplay(plain, false)).toBe(plain);
    expect(decodeReplay(plain)).toEqual({ body: plain, again: false });
  });

  it.each([true, false])('keeps any body whole when again is %s', (again) => {
    const escaped = encodeReplay(Buffer.from(STORED), false);
    for (const original of [Buffer.from(STORED), escaped, Buffer.from([0, 10, 255])]) {
      expect(decodeReplay(encodeReplay(original, again))).toEqual({ body: original, again });
    }
  });
});
