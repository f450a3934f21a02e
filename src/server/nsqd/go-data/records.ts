import { open } from 'node:fs/promises';
import {
  MAX_MESSAGE_SIZE,
  MESSAGE_ATTEMPTS_OFFSET,
  MESSAGE_HEADER_SIZE,
  MESSAGE_ID_OFFSET,
} from '../../../protocol/frames.js';

const READ_BYTES = 1024 * 1024;
const HEAD_SIZE = 4 + MESSAGE_HEADER_SIZE;

export interface GoMessage {
  /** Unix nanoseconds. */
  timestamp: bigint;
  /** Deliveries so far. */
  attempts: number;
  /** 16 hexadecimal digits. */
  id: string;
  body: Buffer;
}

/**
 * The messages of one diskqueue file from `start`, about a megabyte at a time. A record is
 * `[int32 size][int64 timestamp][uint16 attempts][16 id][body]` and has no checksum, so after damage the
 * next one is found by its size and its id. `onDamage` is given each stretch that was passed over.
 */
export async function* readRecords(
  path: string,
  start: number,
  onDamage: (offset: number, length: number) => void,
): AsyncGenerator<GoMessage[]> {
  const file = await open(path);
  try {
    const { size: fileSize } = await file.stat();
    let position = start;
    let goodUntil = start;
    let wanted = READ_BYTES;
    while (position + HEAD_SIZE <= fileSize) {
      const bytes = Buffer.allocUnsafe(Math.min(wanted, fileSize - position));
      const { bytesRead } = await file.read(bytes, 0, bytes.length, position);
      if (bytesRead < bytes.length) throw new Error(`${path} changed while it was being read.`);
      const messages: GoMessage[] = [];
      let at = 0;
      wanted = READ_BYTES;
      while (at + HEAD_SIZE <= bytes.length) {
        const length = recordLength(bytes, at, fileSize - position - at);
        if (length === undefined) {
          at += 1;
          continue;
        }
        if (at + length > bytes.length) {
          wanted = Math.max(length, READ_BYTES);
          break;
        }
        if (position + at > goodUntil) onDamage(goodUntil, position + at - goodUntil);
        messages.push(decode(bytes.subarray(at + 4, at + length)));
        at += length;
        goodUntil = position + at;
      }
      position += at;
      if (messages.length > 0) yield messages;
    }
    if (goodUntil < fileSize) onDamage(goodUntil, fileSize - goodUntil);
  } finally {
    await file.close();
  }
}

/** Undefined if no record starts here. */
function recordLength(bytes: Buffer, at: number, bytesLeft: number): number | undefined {
  const length = 4 + bytes.readInt32BE(at);
  if (length < HEAD_SIZE || length > Math.min(bytesLeft, HEAD_SIZE + MAX_MESSAGE_SIZE)) return undefined;
  const id = bytes.toString('latin1', at + 4 + MESSAGE_ID_OFFSET, at + HEAD_SIZE);
  return /^[\da-f]{16}$/.test(id) ? length : undefined;
}

function decode(message: Buffer): GoMessage {
  return {
    timestamp: message.readBigInt64BE(0),
    attempts: message.readUInt16BE(MESSAGE_ATTEMPTS_OFFSET),
    id: message.toString('latin1', MESSAGE_ID_OFFSET, MESSAGE_HEADER_SIZE),
    body: message.subarray(MESSAGE_HEADER_SIZE),
  };
}
