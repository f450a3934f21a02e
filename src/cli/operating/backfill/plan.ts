// Which files a backfill takes, and how it says so.
import { invalidOption } from '../../../errors.js';
import { clockOf, formatClockTime } from '../../../operations/archives/datetime.js';
import type { FoundArchives } from '../../../operations/archives/find.js';
import { countOf, describeLeftOut, describeRange, nameOf, type TimeRange } from '../archive-flags.js';
import type { BackfillFlags } from './flags.js';

/** Every chosen file by name: the hosts' clocks may not be in the zone that the user has in mind. */
export function describeChoice(found: FoundArchives, range: TimeRange, flags: BackfillFlags): string[] {
  const { files, leftOut } = found;
  const { since = -Infinity, until = Infinity } = range;
  const times = describeRange(range);
  const now = clockOf(flags.timeZone)(Date.now());
  const lines = files.map(({ path, period }) => {
    const notes = [
      period && (period.start < since || period.end > until) && `all of it, ${describePeriod(period)}`,
      period && period.start <= now && now < period.end && 'may still be written to',
    ].filter(Boolean);
    return `  ${nameOf(path)}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
  });
  const heading = `Chose ${countOf(files.length, 'file')}${times && `, ${times} by their names`}`;
  return [heading + (files.length > 0 ? ':' : '.'), ...lines, ...describeLeftOut(leftOut)];
}

export function requireFiles({ files, leftOut }: FoundArchives, topic: string): void {
  if (files.length > 0) return;
  const fix = leftOut.some(({ why }) => why === 'time')
    ? "Check --since and --until against the files' names."
    : 'Check the paths. If the topic had another name then, give it as --topic.';
  throw invalidOption(`Nothing was sent: no file of the topic ${topic} was chosen. ${fix}`);
}

function describePeriod({ start, end }: { start: number; end: number }): string {
  return `${formatClockTime(start)} to ${formatClockTime(end)}`;
}
