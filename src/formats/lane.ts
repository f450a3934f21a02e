// A lane is a topic of one reader, to which it moves the messages of a heavy key. A message there is one line of
// header, and then the original body:
//
//   {"queuereaderLane":1,"key":"acme","id":"0f3a…","ms":1767225600000,"ns":12,"attempts":0,"movedAt":1767225601000,"crc32":891568578}\n<body>
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { readerStem } from './dead-letter.js';

export const MAX_LANES = 64;
/** The channel through which a reader consumes each of its lanes. */
export const LANE_CHANNEL = 'lane';

const OPENING = '{"queuereaderLane":1,';
const MAX_KEY_LENGTH = 128;
const KEPT_OF_LONG_KEY = 80;
const LONE_SURROGATE = /\p{Surrogate}/gu;
const LF = 0x0a;

export interface LaneHeader {
  /** As `fairKey` gives it. */
  key: string;
  /** The original's id, and its timestamp in Unix milliseconds and further nanoseconds. */
  id: string;
  ms: number;
  ns: number;
  /** Its deliveries before the one that moved it. */
  attempts: number;
  /** In Unix milliseconds. */
  movedAt: number;
}

/** Lanes are numbered from 0. No two readers share one. */
export function laneTopic(topic: string, channel: string, lane: number): string {
  return `${readerStem(topic, channel)}.lane${lane}`;
}

/** What a key of `@Fair` is called wherever it is stored or shown: itself, or its start and a hash. It keeps its own result. */
export function fairKey(key: string): string {
  if (key.length <= MAX_KEY_LENGTH && key.search(LONE_SURROGATE) === -1) return key;
  const hash = createHash('sha256').update(key, 'utf16le').digest('base64url').slice(0, 22);
  const cutsPair = key.codePointAt(KEPT_OF_LONG_KEY - 1)! > 0xffff;
  return `${key.slice(0, KEPT_OF_LONG_KEY - Number(cutsPair)).replace(LONE_SURROGATE, '\ufffd')}…${hash}`;
}

export function encodeMoved({ key, id, ms, ns, attempts, movedAt }: LaneHeader, body: Buffer): Buffer {
  const names = `"key":${JSON.stringify(key)},"id":${JSON.stringify(id)}`;
  const numbers = `"ms":${ms},"ns":${ns},"attempts":${attempts},"movedAt":${movedAt},"crc32":${crc32(body)}`;
  const line = `${OPENING}${names},${numbers}}\n`;
  const start = Buffer.byteLength(line);
  const moved = Buffer.allocUnsafe(start + body.length);
  moved.write(line);
  body.copy(moved, start);
  return moved;
}

/** Only for messages from a lane. Gives the reason, if the header can't be read. */
export function decodeMoved(message: Buffer): { header: LaneHeader; body: Buffer } | string {
  const start = message.indexOf(LF) + 1;
  const line = message.toString('utf8', 0, start);
  if (!line.startsWith(OPENING)) {
    const isNewer = /^\{"queuereaderLane":\d+,/.test(line);
    return isNewer ? "its lane's header is from a newer release" : 'it is in a lane, and has no header';
  }
  const body = message.subarray(start);
  try {
    const header = JSON.parse(line) as LaneHeader & { crc32: number };
    const { key, id, ms, ns, attempts, movedAt } = header;
    const isNamed = typeof key === 'string' && key.length <= MAX_KEY_LENGTH && typeof id === 'string';
    const isCounted = isCount(ms) && ms < 8.64e15 && isCount(ns) && isCount(attempts) && isCount(movedAt);
    if (isNamed && isCounted && header.crc32 === crc32(body)) return { header, body };
  } catch {
    // It is damaged too.
  }
  return "its lane's header is damaged";
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
