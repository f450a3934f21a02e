import { isUtf8 } from 'node:buffer';
import { byteOrderMark } from './text.js';

export interface InputRecord {
  /** From 1, blank ones included. */
  line: number;
  body: Buffer;
}

export interface RecordFormat {
  delimiter: number;
  raw: boolean;
  /** The sentence that ends each error. */
  fixes: Record<'encoding' | 'length' | 'lineEnds', string>;
}

const MAX_RECORD_SIZE = 64 * 1024 * 1024;
const TAB = 0x09;
const SPACE = 0x20;
const LF = 0x0a;
const CR = 0x0d;
/** What DOS tools end a file with. */
const CTRL_Z = 0x1a;
const LONGEST_MARK = 3;

/** The records that are not blank. Unless `raw`, the input is text, and comes out as UTF-8 without its line ends. */
export async function* splitRecords(
  input: AsyncIterable<Buffer>,
  format: RecordFormat,
): AsyncGenerator<InputRecord> {
  const { delimiter, raw, fixes } = format;
  let line = 1;
  let parts: Buffer[] = [];
  let size = 0;
  const add = (part: Buffer): void => {
    if ((size += part.length) > MAX_RECORD_SIZE)
      throw new Error(`Line ${line} is longer than 64 MiB. ${fixes.length}`);
    parts.push(part);
  };
  const complete = (last: boolean): InputRecord => {
    const bytes = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    [parts, size] = [[], 0];
    const body = raw ? bytes : cleanText(bytes, line, format, last);
    return { line: line++, body };
  };
  for await (const chunk of raw ? input : asUtf8(input, () => line, fixes.encoding)) {
    let start = 0;
    for (let end; (end = chunk.indexOf(delimiter, start)) >= 0; start = end + 1) {
      add(chunk.subarray(start, end));
      const record = complete(false);
      if (record.body.length > 0) yield record;
    }
    if (start < chunk.length) add(chunk.subarray(start));
  }
  const record = complete(true);
  if (record.body.length > 0) yield record;
}

function cleanText(bytes: Buffer, line: number, { delimiter, fixes }: RecordFormat, last: boolean): Buffer {
  // Files that were joined with `cat` each bring their mark.
  const start = byteOrderMark(bytes)?.encoding === 'utf-8' ? LONGEST_MARK : 0;
  let end = bytes.length;
  if (last && bytes[end - 1] === CTRL_Z) end--;
  if (last && bytes[end - 1] === LF) end--;
  while ((last || delimiter === LF) && bytes[end - 1] === CR) end--;
  const text = bytes.subarray(start, end);
  if (line === 1 && text[0] === 0x1f && text[1] === 0x8b)
    throw new Error('The input is compressed with gzip. Unpack it first, as with zcat.');
  if (text.includes(0))
    throw new Error(
      `Line ${line} holds a NUL byte, as UTF-16 without a byte-order mark does. ${fixes.encoding}`,
    );
  if (!isUtf8(text)) throw new Error(`Line ${line} is not valid UTF-8. ${fixes.encoding}`);
  if (last && line === 1 && delimiter === LF && text.includes(CR)) {
    throw new Error(`The lines of the input end in a carriage return alone. ${fixes.lineEnds}`);
  }
  return text.every((byte) => byte === SPACE || byte === TAB) ? text.subarray(0, 0) : text;
}

/** Converts input that starts with a UTF-16 byte-order mark, and passes on any other. */
async function* asUtf8(
  input: AsyncIterable<Buffer>,
  line: () => number,
  fix: string,
): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  const decode = (chunk?: Buffer): Buffer => {
    try {
      return Buffer.from(decoder!.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new Error(`The input is not valid UTF-16, at or after line ${line()}. ${fix}`);
    }
  };
  for await (let chunk of input) {
    if (head) {
      chunk = head = Buffer.concat([head, chunk]);
      if (head.length === 1 && head[0]! >= 0xfe) continue;
      const encoding = byteOrderMark(head)?.encoding;
      if (encoding?.startsWith('utf-16')) decoder = new TextDecoder(encoding, { fatal: true });
      head = undefined;
    }
    yield decoder ? decode(chunk) : chunk;
  }
  yield head ?? (decoder ? decode() : Buffer.alloc(0));
}
