// Reads a data folder that Go nsqd left. Nothing here writes to it.
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { invalidOption } from '../../../errors.js';
import { isEphemeral, isValidName } from '../../../protocol/names.js';
import { readTextFile } from '../../daemon/files.js';
import type { Logger } from '../../daemon/log.js';
import { readRecords, type GoMessage } from './records.js';

const METADATA = 'nsqd.dat';
// The separator is a semicolon on Windows.
const QUEUE_FILE = /^(([^:;]+)(?:[:;](.+))?)\.diskqueue\.(\d{6,})\.dat(\.bad)?$/;

const entry = { name: z.string(), paused: z.boolean().default(false) };
const metadataSchema = z.object({
  topics: z.array(z.object({ ...entry, channels: z.array(z.object(entry)).nullish() })).nullish(),
});

export interface GoQueue {
  name: string;
  paused: boolean;
  /** What Go nsqd had not yet handed on, oldest first, in batches. `onDamage` is called for each loss. */
  messages(onDamage?: () => void): AsyncGenerator<GoMessage[]>;
}

/** A topic's own messages are those that none of its channels has been given yet. */
export interface GoTopic extends GoQueue {
  channels: GoQueue[];
}

/** The topics of Go nsqd's files in a folder, or undefined if there are no such files. */
export async function readGoFolder(folder: string, log: Logger): Promise<GoTopic[] | undefined> {
  const names = await readdir(folder);
  const matches = names.map((name) => QUEUE_FILE.exec(name)).filter((match) => match !== null);
  if (!names.includes(METADATA) && matches.length === 0) return undefined;
  if (await isLocked(folder)) {
    throw invalidOption(
      `Go nsqd is running on ${folder}. Stop it first, so that it writes out its messages.`,
    );
  }

  const topics = new Map<string, Queue & GoTopic>();
  const queueOf = (topicName: string, channelName?: string): Queue | undefined => {
    const parts = channelName === undefined ? [topicName] : [topicName, channelName];
    if (!parts.every((name) => isValidName(name) && !isEphemeral(name))) {
      log.warn(`IMPORT: passing over "${parts.join('/')}", which is not the name of a durable queue`);
      return undefined;
    }
    const topic = topics.get(topicName) ?? Object.assign(new Queue(topicName, folder, log), { channels: [] });
    topics.set(topicName, topic);
    if (channelName === undefined) return topic;
    const channels = topic.channels as Queue[];
    if (!channels.some(({ name }) => name === channelName))
      channels.push(new Queue(channelName, folder, log));
    return channels.find(({ name }) => name === channelName);
  };

  for (const topic of names.includes(METADATA) ? await readMetadata(join(folder, METADATA)) : []) {
    Object.assign(queueOf(topic.name) ?? {}, { paused: topic.paused });
    for (const { name, paused } of topic.channels ?? [])
      Object.assign(queueOf(topic.name, name) ?? {}, { paused });
  }
  // Go nsqd picks up a queue that nsqd.dat doesn't list when it is next used, so those are taken too.
  for (const [file, stem = '', topic = '', channel, number, bad] of matches) {
    if (bad) log.warn(`IMPORT: passing over ${file}, which Go nsqd had set aside`);
    else queueOf(topic, channel)?.files.push({ file, stem, number: Number(number) });
  }
  return [...topics.values()];
}

class Queue implements GoQueue {
  paused = false;
  readonly files: { file: string; stem: string; number: number }[] = [];

  constructor(
    readonly name: string,
    private readonly folder: string,
    private readonly log: Logger,
  ) {}

  /** Files are read to their real end: after a crash that is beyond the write position on record. */
  async *messages(onDamage?: () => void): AsyncGenerator<GoMessage[]> {
    const files = this.files.toSorted((a, b) => a.number - b.number);
    if (!files[0]) return;
    const from = await this.readPosition(files[0].stem);
    for (const { file, number } of files.filter(({ number }) => number >= from.number)) {
      yield* readRecords(
        join(this.folder, file),
        number === from.number ? from.offset : 0,
        (offset, length) => {
          this.log.error(`IMPORT: passing over ${length} damaged bytes at offset ${offset} of ${file}`);
          onDamage?.();
        },
      );
    }
  }

  /** The meta file is `<depth>\n<read file>,<read offset>\n<write file>,<write offset>\n`. */
  private async readPosition(stem: string): Promise<{ number: number; offset: number }> {
    const file = `${stem}.diskqueue.meta.dat`;
    const text = await readFile(join(this.folder, file), 'latin1').catch((error: NodeJS.ErrnoException) => {
      if (error.code === 'ENOENT') return '';
      throw error;
    });
    const match = /^-?\d+\r?\n(\d+),(\d+)\r?\n\d+,\d+/.exec(text);
    if (!match) this.log.warn(`IMPORT: ${file} is missing or damaged, so finished messages may come again`);
    return { number: Number(match?.[1] ?? 0), offset: Number(match?.[2] ?? 0) };
  }
}

async function readMetadata(path: string): Promise<NonNullable<z.output<typeof metadataSchema>['topics']>> {
  const text = await readTextFile(path, "Go nsqd's list of topics");
  try {
    return metadataSchema.parse(JSON.parse(text)).topics ?? [];
  } catch {
    throw invalidOption(
      `${path} is not Go nsqd's list of topics. Restore it, or move it away to import the queue files alone.`,
    );
  }
}

/** Go nsqd holds an flock on the folder. Node can't try for one, but Linux lists them. */
async function isLocked(folder: string): Promise<boolean> {
  const locks = await readFile('/proc/locks', 'latin1').catch(() => '');
  const { dev, ino } = await stat(folder, { bigint: true });
  const hex = (part: bigint): string => part.toString(16).padStart(2, '0');
  const file = ` ${hex((dev >> 8n) & 0xfffn)}:${hex((dev & 0xffn) | ((dev >> 12n) & 0xfff00n))}:${ino} `;
  return locks.split('\n').some((line) => line.includes(' FLOCK ') && line.includes(file));
}
