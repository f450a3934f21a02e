// A message on a reader's replay topic is the original body, or one line of header and then the original body:
//
//   {"queuereaderReplay":1,"again":true,"crc32":"352441c2"}\n<body>
//
// The checksum is the body's. It keeps a body that only looks like a header from being taken for one.
import { crc32 } from 'node:zlib';

export interface Replayed {
  body: Buffer;
  /** The message is to run even if `@Dedupe` has seen its key. */
  again: boolean;
}

const OPENING = Buffer.from('{"queuereaderReplay":1,');
const LF = 0x0a;

function headerFor({ body, again }: Replayed): string {
  const checksum = crc32(body).toString(16).padStart(8, '0');
  return `{"queuereaderReplay":1,"again":${again},"crc32":"${checksum}"}\n`;
}

/**
 * A plain replay goes as it is, so that every release reads it. The exception is a body that is itself a message
 * with a valid header: it gets a second one, which the reader takes off in place of the first.
 */
export function encodeReplay(body: Buffer, again: boolean): Buffer {
  if (!again && decodeReplay(body).body === body) return body;
  return Buffer.concat([Buffer.from(headerFor({ body, again })), body]);
}

/** Only for messages from a replay topic. Without a valid header, `body` is the same Buffer as `message`. */
export function decodeReplay(message: Buffer): Replayed {
  if (message.length > OPENING.length && OPENING.compare(message, 0, OPENING.length) === 0) {
    const start = message.indexOf(LF) + 1;
    const header = message.toString('latin1', 0, start);
    const replayed = { body: message.subarray(start), again: header.includes('"again":true') };
    if (header === headerFor(replayed)) return replayed;
  }
  return { body: message, again: false };
}
