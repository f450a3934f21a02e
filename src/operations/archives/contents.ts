// An archive's bytes, without their compression.
import { createGunzip } from 'node:zlib';
import { messageOf } from '../../errors.js';

/** Deflate expands by at most about 1,000, so this bounds what one step can put in memory. */
const COMPRESSED_STEP = 32 * 1024;
/** At damaged data, zlib discards the chunk that it was filling. */
const OUTPUT_CHUNK = 64 * 1024;
/** As far as tar's mark. */
const HEAD_BYTES = 265;
const GZIP = Buffer.of(0x1f, 0x8b);
const UNPACK = 'Unpack it, or pipe its contents to standard input.';
/** Files whose "lines" would be nonsense, by the hexadecimal of their first bytes. */
const FOREIGN: [RegExp, string][] = [
  [/^28b52ffd/, `compressed with zstd. ${UNPACK}`],
  [/^fd377a585a00/, `compressed with xz. ${UNPACK}`],
  [/^425a683[1-9]314159265359/, `compressed with bzip2. ${UNPACK}`],
  [/^04224d18/, `compressed with lz4. ${UNPACK}`],
  [/^1f8b08/, `compressed twice. ${UNPACK}`],
  [/^504b0304/, `a zip file. ${UNPACK}`],
  [/^.{514}7573746172(00|202000)/, `a tar file. ${UNPACK}`],
  [
    /^(fffe..00|feff00)/,
    'UTF-16, as PowerShell writes with ">". Use the original file, or save it as UTF-8.',
  ],
];

/** Gzip is told by its first bytes. It gives all that can be read before it throws, and the error reads on from "it". */
export async function* contentsOf(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const stored = await peek(input, GZIP.length);
  const isGzip = stored.head.subarray(0, GZIP.length).equals(GZIP);
  let isFirst = true;
  for await (const chunk of isGzip ? gunzip(stored.all) : stored.all) {
    const foreign = isFirst && FOREIGN.find(([mark]) => mark.test(chunk.toString('hex', 0, HEAD_BYTES)));
    if (foreign) throw new Error(`it is ${foreign[1]}`);
    isFirst = false;
    yield chunk;
  }
}

async function peek(
  input: AsyncIterable<Buffer>,
  length: number,
): Promise<{ head: Buffer; all: AsyncIterable<Buffer> }> {
  const iterator = input[Symbol.asyncIterator]();
  let head: Buffer = Buffer.alloc(0);
  while (head.length < length) {
    const next = await iterator.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  async function* all(): AsyncGenerator<Buffer> {
    try {
      if (head.length > 0) yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, all: all() };
}

/** A piped zlib stream would discard, at an error, the output that had not been read yet. */
async function* gunzip(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const zlib = createGunzip({ chunkSize: OUTPUT_CHUNK });
  const output: Buffer[] = [];
  let failure: NodeJS.ErrnoException | undefined;
  let stepped = (): void => {};
  zlib.on('data', (chunk: Buffer) => output.push(chunk));
  zlib.on('error', (error) => (failure = error)).on('close', () => stepped());
  const step = (bytes?: Buffer): Promise<void> =>
    new Promise((resolve) => {
      stepped = resolve;
      if (zlib.destroyed) resolve();
      else if (bytes) zlib.write(bytes, () => resolve());
      else zlib.end();
    });
  const check = (given: number): void => {
    if (failure?.code === 'Z_BUF_ERROR') throw new Error('it is cut short, or is still being written.');
    if (failure)
      throw new Error(`its gzip is damaged (${messageOf(failure)}), and the last lines read may be too.`);
    // zlib takes a zero after a member for padding, and ignores all that follows.
    if (zlib.bytesWritten < given) throw new Error('it has zeros in place of gzip, as a crash leaves.');
  };
  try {
    let given = 0;
    for await (const chunk of input) {
      for (let at = 0; at < chunk.length; at += COMPRESSED_STEP) {
        const bytes = chunk.subarray(at, at + COMPRESSED_STEP);
        await step(bytes);
        yield* output.splice(0);
        check((given += bytes.length));
      }
    }
    await step();
    yield* output.splice(0);
    check(given);
  } finally {
    zlib.destroy();
  }
}
