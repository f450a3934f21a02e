// What `backfill` and `check` share: the flags that choose archives, and how they account for files.
import { InvalidArgumentError, type Command } from 'commander';
import { clockOf, formatClockTime } from '../../operations/archives/datetime.js';
import { STDIN, type FoundArchives, type Skipped } from '../../operations/archives/find.js';
import type { Naming } from '../../operations/archives/names.js';
import { DEFAULT_MAX_MSG_SIZE, LARGEST_MAX_MSG_SIZE } from '../../operations/archives/read.js';
import { parseTime, TIME_FIX } from '../../operations/dead-letters/selection.js';
import { parseCountFlag } from './command.js';

export interface ArchiveFlags extends Naming {
  since?: string;
  until?: string;
  timeZone?: string;
  maxMsgSize: number;
}

export interface TimeRange {
  since: number | undefined;
  until: number | undefined;
}

const DAY_MS = 86_400_000;
const WITHOUT_OFFSET = /^\d{4}-\d\d-\d\d([T ][\d:.,]+)?$/i;
const MAX_TOPICS_NAMED = 10;
/** A file with a fault on every line must not fill the memory. */
const MAX_SKIPPED_KEPT = 1000;

export function addArchiveFlags(command: Command): Command {
  const time = (text: string): string => {
    if (parseTime(text, 'since') === undefined) throw new InvalidArgumentError(TIME_FIX);
    return text.trim();
  };
  const size = (text: string): number => {
    if (parseCountFlag(text) <= LARGEST_MAX_MSG_SIZE) return Number(text);
    throw new InvalidArgumentError(`Write ${LARGEST_MAX_MSG_SIZE} or less.`);
  };
  return command
    .option(
      '--since <time>',
      "only files from then on, by their names' time: ISO 8601, or a duration ago",
      time,
    )
    .option('--until <time>', 'only files from before then', time)
    .option('--time-zone <zone>', "the zone of the hosts that named the files (default: this machine's)")
    .option('--filename-format <format>', "the archiver's, if it was given one")
    .option('--datetime-format <format>', "the archiver's, if it does not go from the year down in digits")
    .option('--host-identifier <format>', "the archiver's, if it has dots")
    .option('--max-msg-size <bytes>', 'refuse a longer line', size, DEFAULT_MAX_MSG_SIZE);
}

/** In the hosts' clock time. A time without an offset is already that. An empty range is a wrong command line. */
export function readTimeRange(command: Command, flags: ArchiveFlags, paths: string[]): TimeRange {
  const clock = clockOf(flags.timeZone);
  const [since, until] = [flags.since, flags.until].map((text) => {
    if (text === undefined) return undefined;
    const time = parseTime(text, 'since')!;
    return WITHOUT_OFFSET.test(text) ? time : clock(time);
  });
  if ((since ?? until) !== undefined && paths.includes(STDIN)) {
    command.error("error: --since and --until go by files' names, and standard input has none.");
  }
  if (since !== undefined && until !== undefined && since >= until) {
    const nextDay = formatClockTime(since + DAY_MS)
      .replace(' 00:00', '')
      .replace(' ', 'T');
    const fix = since === until ? `For one day, write --until ${nextDay}.` : 'Swap the two times.';
    command.error(`error: no time is ${describeRange({ since, until })}. ${fix}`);
  }
  return { since, until };
}

/** Empty without a bound. */
export function describeRange({ since, until }: TimeRange): string {
  return [
    since !== undefined && `since ${formatClockTime(since)}`,
    until !== undefined && `before ${formatClockTime(until)}`,
  ]
    .filter(Boolean)
    .join(' and ');
}

export function countOf(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

export function nameOf(path: string): string {
  return path === STDIN ? 'standard input' : path;
}

/** A sentence, or nothing if no file was left out. */
export function describeLeftOut(leftOut: FoundArchives['leftOut']): string[] {
  const count = (why: string): number => leftOut.filter((one) => one.why === why).length;
  const topics = [...new Set(leftOut.flatMap(({ topic }) => topic ?? []))];
  const named =
    topics.slice(0, MAX_TOPICS_NAMED).join(', ') + (topics.length > MAX_TOPICS_NAMED ? ', …' : '');
  const parts = [
    count('time') > 0 && `${countOf(count('time'), 'file')} of other times`,
    count('topic') > 0 && `${countOf(count('topic'), 'file')} of other topics (${named})`,
    count('hidden') > 0 && countOf(count('hidden'), 'hidden file'),
  ].filter(Boolean);
  return parts.length > 0 ? [`Left out ${parts.join(', and ')}.`] : [];
}

/** Names each thing that is skipped as it comes, and keeps the first of them for `--json`. */
export class SkippedList {
  readonly kept: Skipped[] = [];
  count = 0;

  constructor(private readonly print: (line: string) => void) {}

  readonly add = (skipped: Skipped): void => {
    const { file, line, message } = skipped;
    if (++this.count <= MAX_SKIPPED_KEPT) this.kept.push(skipped);
    this.print(`Skipped: ${line === undefined ? '' : `line ${line} of `}${nameOf(file)} ${message}`);
  };
}
