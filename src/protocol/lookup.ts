// nsqlookupd's TCP protocol: commands are lines, and IDENTIFY's body and every reply are sized.

export const LOOKUP_MAGIC = '  V1';

/** `[int32 size][text]` */
export function sized(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(4 + Buffer.byteLength(text));
  bytes.writeInt32BE(bytes.write(text, 4));
  return bytes;
}
