// Chooses the files to read, and accounts for every other file that it meets.
import { readdirSync, statSync, type Stats } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { invalidOption, messageOf } from '../../errors.js';
import { clockOf } from './datetime.js';
import { ArchiveNameReader, type Naming } from './names.js';

export const STDIN = '-';
const MAX_FILES = 1_000_000;
const FORMAT_FIX = "Give the archiver's --filename-format and --datetime-format";

export interface ArchiveChoice extends Naming {
  topic: string;
  knownTopics: readonly string[];
  /** Clock times of the hosts. `until` is not included. */
  since?: number;
  until?: number;
  /** The hosts' zone. By default, this machine's. */
  timeZone?: string;
}

export interface ArchiveFile {
  path: string;
  /** Undefined for a pipe. */
  size?: number;
  /** In clock times, if its name tells. */
  period?: { start: number; end: number };
}

/** Something that may hold wanted messages, and was not read. `message` reads on from the place. */
export interface Skipped {
  file: string;
  line?: number;
  message: string;
}

export interface FoundArchives {
  /** Oldest first. */
  files: ArchiveFile[];
  skipped: Skipped[];
  /** Files that are known not to be wanted. */
  leftOut: { file: string; why: 'time' | 'topic' | 'hidden'; topic?: string }[];
}

interface Entry {
  path: string;
  size?: number;
  /** It was given by name, and not found in a folder. */
  named: boolean;
}

/** Throws if one of `paths` does not exist. */
export function findArchives(paths: readonly string[], choice: ArchiveChoice): FoundArchives {
  const { topic, since = -Infinity, until = Infinity } = choice;
  const timed = since > -Infinity || until < Infinity;
  const names = new ArchiveNameReader(topic, choice, choice.knownTopics);
  const clock = clockOf(choice.timeZone);
  const found: FoundArchives = { files: [], skipped: [], leftOut: [] };
  const entries = listFiles(paths, found.skipped);
  const present = new Set(entries.map(({ path }) => path));

  for (const { path, size, named } of entries) {
    const skip = (message: string): unknown => found.skipped.push({ file: path, message });
    const identity = names.identify(resolve(path));
    const read = identity.kind === 'own' ? identity.period : undefined;
    const [start, end] = read ? [read.start, read.end].map((at) => (read.absolute ? clock(at) : at)) : [];
    const period = start === undefined || end === undefined ? undefined : { start, end };
    if (identity.kind === 'other') found.leftOut.push({ file: path, why: 'topic', topic: identity.topic });
    else if (identity.kind === 'ambiguous') {
      skip(
        `may be of the topic ${identity.topic}. If it is of ${topic}, add --host-identifier '<HOSTNAME>'. ` +
          "If not, add --host-identifier '<SHORT_HOST>'.",
      );
    } else if (identity.kind === 'unknown' && !named) {
      if (basename(path).startsWith('.')) found.leftOut.push({ file: path, why: 'hidden' });
      else skip(`has a name that does not tell its topic. ${FORMAT_FIX}, or name the file itself.`);
    } else if (timed && !period) {
      skip(`has no time in its name to be chosen by. ${FORMAT_FIX}, or name it without --since and --until.`);
    } else if (period && (period.end <= since || period.start >= until)) {
      found.leftOut.push({ file: path, why: 'time' });
    } else if (path.endsWith('.gz') && present.has(path.slice(0, -3))) {
      skip('looks like a copy of the file without ".gz", which is read. If it is not, name it by itself.');
    } else found.files.push({ path, size, period });
  }
  found.files.sort((a, b) => (a.period?.start ?? 0) - (b.period?.start ?? 0));
  return found;
}

/** Each file once, however many links or arguments lead to it. */
function listFiles(paths: readonly string[], skipped: Skipped[]): Entry[] {
  const entries = new Map<string, Entry>();
  const folders = new Set<string>();
  const visit = (path: string, named: boolean): void => {
    try {
      const stats = statSync(path, { bigint: true });
      // Some network file systems give every file the same number.
      const id = stats.ino > 0n ? `${stats.dev}:${stats.ino}` : resolve(path);
      if (!stats.isDirectory()) return add(id, path, stats, named);
      if (folders.has(id)) return;
      folders.add(id);
      for (const name of readdirSync(path).sort()) {
        if (entries.size <= MAX_FILES) visit(join(path, name), false);
      }
    } catch (error) {
      if (named) throw invalidOption(`${JSON.stringify(path)} can't be read: ${messageOf(error)}`);
      skipped.push({ file: path, message: `can't be read: ${messageOf(error)}` });
    }
  };
  const add = (
    id: string,
    path: string,
    stats: Pick<Stats, 'isFile'> & { size: bigint },
    named: boolean,
  ): void => {
    if (!stats.isFile() && !named) skipped.push({ file: path, message: 'is not a regular file.' });
    else if (named || !entries.has(id)) {
      entries.set(id, { path, size: stats.isFile() ? Number(stats.size) : undefined, named });
    }
  };
  for (const path of paths) {
    if (path === STDIN) entries.set(path, { path, named: true });
    else visit(path, true);
  }
  if (entries.size > MAX_FILES) throw invalidOption('There are over a million files. Name fewer folders.');
  return [...entries.values()];
}
