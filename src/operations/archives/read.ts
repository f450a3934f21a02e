// An archive has each message's bytes and then a newline. They are given as they are, whether or not they are text.
import { createReadStream, statSync } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../../errors.js';
import { contentsOf } from './contents.js';
import { STDIN, type ArchiveFile, type Skipped } from './find.js';

/** nsqd's default. */
export const DEFAULT_MAX_MSG_SIZE = 1024 * 1024;
export const LARGEST_MAX_MSG_SIZE = 64 * 1024 * 1024;
const READ_BYTES = 256 * 1024;
const LF = 0x0a;
const CR = 0x0d;
const NO_NEWLINE = 'has no newline, so it is cut short or still being written. If it is whole, add one.';
const CR_ALONE = 'has carriage returns, and no newline. Save the file with LF or CRLF.';

export interface Line {
  /** From 1, blank lines included. */
  number: number;
  body: Buffer;
}

export interface ReadOptions {
  maxSize: number;
  signal?: AbortSignal;
  /** Called with each line that is refused, and of a rest that can't be read. */
  onSkipped(skipped: Skipped): void;
  /** Called with bytes as they are stored. */
  onBytes?(count: number): void;
}

/** The lines that are not blank, a batch at a time. A file is read as far as it went when it was found. It never throws. */
export async function* readArchive(file: ArchiveFile, options: ReadOptions): AsyncGenerator<Line[]> {
  const { maxSize, signal } = options;
  const skip = (message: string, line?: number): void =>
    options.onSkipped({ file: file.path, line, message });
  const tooLong = (size: number): string =>
    `has ${size.toLocaleString('en-US')} bytes, over the limit of ${maxSize.toLocaleString('en-US')}. ` +
    'If nsqd takes that much, raise --max-msg-size.';
  let number = 1;
  /** The start of a line that has not ended. Past the limit, it is only counted. */
  let [parts, size] = [[] as Buffer[], 0];
  const rest = (): string => (number > 1 ? `was not read after line ${number - 1}` : 'was not read');

  try {
    for await (const chunk of contentsOf(storedBytes(file, options))) {
      const lines: Line[] = [];
      let start = 0;
      for (let end; (end = chunk.indexOf(LF, start)) >= 0; start = end + 1, number++) {
        let body = chunk.subarray(start, end);
        const length = size + body.length;
        if (size > 0) [body, parts, size] = [Buffer.concat([...parts, body]), [], 0];
        if (length > maxSize) skip(tooLong(length), number);
        else if (length > 1 || (length === 1 && body[0] !== CR)) lines.push({ number, body });
      }
      size += chunk.length - start;
      if (size > maxSize) parts = [];
      else if (start < chunk.length) parts.push(chunk.subarray(start));
      if (lines.length > 0) yield lines;
    }
  } catch (error) {
    if (!signal?.aborted) skip(`${rest()}: ${messageOf(error)}`);
    return;
  }

  const last = Buffer.concat(parts);
  if (size > maxSize) skip(tooLong(size), number);
  else if (isWholeJson(last)) yield [{ number: number++, body: last }];
  else if (size > 0) return skip(number === 1 && last.includes(CR) ? CR_ALONE : NO_NEWLINE, number);
  if (hasGrown(file)) skip(`${rest()}: it is still being written.`);
}

async function* storedBytes({ path, size }: ArchiveFile, options: ReadOptions): AsyncGenerator<Buffer> {
  if (size === 0) return;
  const end = size === undefined ? undefined : size - 1;
  const stream = path === STDIN ? process.stdin : createReadStream(path, { end, highWaterMark: READ_BYTES });
  if (options.signal) addAbortSignal(options.signal, stream);
  let read = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    read += chunk.length;
    options.onBytes?.(chunk.length);
    yield chunk;
  }
  if (read < (size ?? 0)) throw new Error('it has become shorter since it was found.');
}

/** A file that a person wrote may lack its last newline. A JSON object or array shows by itself that it is whole. */
function isWholeJson(bytes: Buffer): boolean {
  try {
    const value: unknown = JSON.parse(bytes.toString().replace(/^\ufeff/, ''));
    return typeof value === 'object' && value !== null;
  } catch {
    return false;
  }
}

function hasGrown({ path, size }: ArchiveFile): boolean {
  try {
    return size !== undefined && statSync(path).size > size;
  } catch {
    return false;
  }
}
