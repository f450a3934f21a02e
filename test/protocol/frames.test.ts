import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CommandBuffer } from '../../src/protocol/commands.js';
import { FrameParser } from '../../src/protocol/frames.js';
import { frame } from '../client/scripted-nsqd.js';
import { bytes, cuts, split } from './splits.js';

function parse(chunks) {
  const parser = new FrameParser();
  const frames = [];
  for (const chunk of chunks) {
    parser.push(chunk);
    while (parser.next()) frames.push([parser.type, parser.buffer.toString('hex', parser.start, parser.end)]);
  }
  return frames;
}

const frames = fc.array(fc.tuple(fc.integer({ min: 0, max: 2 }), bytes({ minLength: 26, maxLength: 200 })));

test('frames come out the same however the stream is split', () => {
  fc.assert(
    fc.property(frames, cuts, (sent, at) => {
      const stream = Buffer.concat(sent.map(([type, data]) => frame(type, data)));
      expect(parse(split(stream, at))).toEqual(sent.map(([type, data]) => [type, data.toString('hex')]));
    }),
    { seed: 1 },
  );
});

test('garbage gives the same frames or the same violation however it is split', () => {
  const outcome = (chunks) => {
    try {
      return parse(chunks);
    } catch (error) {
      expect(error.code).toBe('PROTOCOL_VIOLATION');
      return error.message;
    }
  };
  fc.assert(
    fc.property(frames, bytes({ maxLength: 60 }), cuts, (sent, garbage, at) => {
      const stream = Buffer.concat([...sent.map(([type, data]) => frame(type, data)), garbage]);
      expect(outcome(split(stream, at))).toEqual(outcome([stream]));
    }),
    { seed: 2 },
  );
});

test.each([
  ['a negative size', 'ffffffff00000000'],
  ['a size without room for the type', '0000000300000000'],
  ['an unknown type', '0000000600000003'],
  ['a message shorter than its header', '0000001d00000002'],
  ['a reply of a gigabyte', '4000000000000000'],
  ['a message of a gigabyte', '4000000000000002'],
])('%s is refused at its header', (_, header) => {
  expect(() => parse([Buffer.from(header, 'hex')])).toThrow(/not the NSQ protocol/);
});

test('the bytes behind a frame can be taken for another layer', () => {
  const parser = new FrameParser();
  parser.push(Buffer.concat([frame(0, 'OK'), Buffer.from('rest')]));
  parser.next();
  expect([parser.text(), parser.takeLeftover().toString(), parser.next()]).toEqual(['OK', 'rest', false]);
});

test('commands are laid out as nsqd reads them, and taken bytes never change', () => {
  const commands = new CommandBuffer();
  const id = Buffer.from('..0123456789abcdef');
  commands.fin(id, 2);
  commands.req(id, 2, 1500);
  commands.touch(id, 2);
  const answers = commands.take();
  commands.withBody('PUB t', { body: 'é', size: 2 });
  commands.mpub('t', [
    { body: 'a', size: 1 },
    { body: Buffer.alloc(1000, 'b'), size: 1000 },
  ]);
  expect(commands.take().toString('latin1')).toBe(
    `PUB t\n\0\0\0\x02\xc3\xa9MPUB t\n\0\0\x03\xf5\0\0\0\x02\0\0\0\x01a\0\0\x03\xe8${'b'.repeat(1000)}`,
  );
  expect(answers.toString()).toBe(
    'FIN 0123456789abcdef\nREQ 0123456789abcdef 1500\nTOUCH 0123456789abcdef\n',
  );
});
