import { createHash } from 'node:crypto';
import { z } from 'zod';

/** The durable channel of a dead topic. */
export const DEAD_CHANNEL = 'dead';
/** The channel through which a reader consumes its replay topic. */
export const REPLAY_CHANNEL = 'replay';

// NSQ's 64 characters, less ".replay" or ".lane63".
const MAX_STEM_LENGTH = 57;
const HASH_LENGTH = 12;
const OPENING = Buffer.from('{"queuereader":1,');

const headerSchema = z.object({
  reason: z.string(),
  error: z.string().nullable(),
  topic: z.string(),
  channel: z.string(),
  id: z.string(),
  attempts: z.number(),
  /** When the original was published, in ISO 8601. */
  timestamp: z.string(),
  failedAt: z.string(),
});

export type DeadLetterHeader = z.infer<typeof headerSchema>;

export function deadLetterTopics(topic: string, channel: string): { dead: string; replay: string } {
  const stem = readerStem(topic, channel);
  return { dead: `${stem}.dead`, replay: `${stem}.replay` };
}

/** What the names of a reader's own topics start with. No two readers share one. */
export function readerStem(topic: string, channel: string): string {
  let stem = `${topic}.${channel}`;
  if (/[.#]/.test(topic + channel) || stem.length > MAX_STEM_LENGTH) {
    // A plain stem has exactly one dot, and this has two, so the two kinds can't collide.
    const hash = createHash('sha256').update(`${topic}/${channel}`).digest('hex').slice(0, HASH_LENGTH);
    const room = MAX_STEM_LENGTH - HASH_LENGTH - 2;
    const clean = (name: string, length: number): string => name.replace(/[.#]/g, '_').slice(0, length);
    const first = clean(topic, Math.max(Math.ceil(room / 2), room - channel.length));
    stem = `${first}.${clean(channel, room - first.length)}.${hash}`;
  }
  return stem;
}

/** One line of JSON that starts with the format's version, a newline, and the original bytes. */
export function encodeDeadLetter(header: DeadLetterHeader, body: Buffer): Buffer {
  const line = JSON.stringify({ queuereader: 1, ...headerSchema.parse(header) });
  return Buffer.concat([Buffer.from(`${line}\n`), body]);
}

/** A letter has no header when the two together were too big for nsqd. */
export function decodeDeadLetter(letter: Buffer): { header?: DeadLetterHeader; body: Buffer } {
  const end = letter.subarray(0, OPENING.length).equals(OPENING) ? letter.indexOf(0x0a) : -1;
  if (end === -1) return { body: letter };
  try {
    const header = headerSchema.parse(JSON.parse(letter.toString('utf8', 0, end)));
    return { header, body: letter.subarray(end + 1) };
  } catch {
    return { body: letter };
  }
}
