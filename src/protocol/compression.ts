import type { Transform } from 'node:stream';
import { constants, createDeflateRaw, createInflateRaw } from 'node:zlib';
import { SnappyDecoder, SnappyEncoder } from './snappy.js';

export type Compression = 'snappy' | 'deflate';

/**
 * Both directions of one connection. Each write to the encoder is flushed. The decoder expands no more than
 * its reader takes, and a stream that just stops is a normal end. Only deflate has a `level`.
 */
export function createCodec(kind: Compression, level = 6): { encoder: Transform; decoder: Transform } {
  if (kind === 'snappy') return { encoder: new SnappyEncoder(), decoder: new SnappyDecoder() };
  const flush = constants.Z_SYNC_FLUSH;
  return {
    encoder: createDeflateRaw({ level, flush, finishFlush: flush }),
    decoder: createInflateRaw({ finishFlush: flush, chunkSize: 64 * 1024 }),
  };
}
