import fc from 'fast-check';

export const bytes = (limits) => fc.uint8Array({ size: 'max', ...limits }).map((array) => Buffer.from(array));

/** Chunk sizes, used in a cycle. */
export const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 9000 })), {
  minLength: 1,
});

export function split(stream, sizes) {
  const chunks = [];
  for (let at = 0; at < stream.length;)
    chunks.push(stream.subarray(at, (at += sizes[chunks.length % sizes.length])));
  return chunks;
}
