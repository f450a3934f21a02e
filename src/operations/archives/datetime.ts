// The time in an archive's name. It is a reading of the host's clock, with no zone, so times here are "clock
// times": the Unix milliseconds that the reading would mean in UTC.
import { invalidOption } from '../../errors.js';

/** The time in which a file was written to: an hour, with the default format. The end is not included. */
export interface Period {
  start: number;
  end: number;
  /** The name gave its offset from UTC, so these are instants and not clock times. */
  absolute: boolean;
}

const MONTHS = 'January February March April May June July August September October November December';
const MONTH_NAMES = MONTHS.split(' ');
/** For each strftime directive, its group and what it matches. */
const DIRECTIVES: Record<string, [group: string | undefined, pattern: string]> = {
  Y: ['year', '\\d{4}'],
  y: ['shortYear', '\\d\\d'],
  m: ['month', '\\d\\d'],
  b: ['monthName', '[A-Z][a-z]{2}'],
  B: ['monthName', '[A-Z][a-z]{2,8}'],
  d: ['day', '\\d\\d'],
  e: ['day', '[ \\d]\\d'],
  j: ['dayOfYear', '\\d{3}'],
  H: ['hour', '\\d\\d'],
  I: ['shortHour', '\\d\\d'],
  p: ['half', '[AP]M'],
  M: ['minute', '\\d\\d'],
  S: ['second', '\\d\\d'],
  s: ['unix', '\\d{9,11}'],
  z: ['offset', '[+-]\\d{4}'],
  Z: [undefined, '[\\w+ -]+?'],
  a: [undefined, '[A-Z][a-z]{2}'],
  A: [undefined, '[A-Z][a-z]{5,8}'],
  '%': [undefined, '%'],
};
const SHORTHANDS: Record<string, string> = { '%F': '%Y-%m-%d', '%T': '%H:%M:%S', '%R': '%H:%M' };
/** Without a format: the year, month and day, and perhaps the hour, minute and second, in that order. */
const YEAR_FIRST =
  '(?<year>(?:19|20)\\d\\d)[-_/]?(?<month>\\d\\d)[-_/]?(?<day>\\d\\d)' +
  '(?:[-_/T]?(?<hour>\\d\\d)(?:[-_/:]?(?<minute>\\d\\d)(?:[-_:]?(?<second>\\d\\d))?)?)?';

export function escapePattern(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

/** A regular expression for a strftime format, whose groups `periodOf` reads. */
export function datetimePattern(format: string | undefined): string {
  if (format === undefined) return YEAR_FIRST;
  const seen = new Set<string>();
  return format
    .replace(/%./g, (directive) => SHORTHANDS[directive] ?? directive)
    .replace(/%(.)|[^%]+/g, (text, letter: string | undefined) => {
      if (letter === undefined) return escapePattern(text);
      if (!DIRECTIVES[letter]) {
        const known = [...Object.keys(DIRECTIVES).map((one) => `%${one}`), ...Object.keys(SHORTHANDS)];
        throw invalidOption(
          `--datetime-format has ${text}, which can't be read back. Use ${known.join(' ')}.`,
        );
      }
      const [group, pattern] = DIRECTIVES[letter];
      if (group === undefined || seen.has(group)) return pattern;
      seen.add(group);
      return `(?<${group}>${pattern})`;
    });
}

/** Undefined unless the groups name a real time, from the year down. */
export function periodOf(groups: Record<string, string | undefined>): Period | undefined {
  const number = (name: string): number | undefined => (groups[name] ? Number(groups[name]) : undefined);
  const { unix, monthName, half, offset, shortYear, shortHour } = groups;
  if (unix) return { start: Number(unix) * 1000, end: Number(unix) * 1000 + 1000, absolute: true };
  const year = number('year') ?? (shortYear ? 2000 + Number(shortYear) : undefined);
  if (year === undefined) return undefined;
  const named = monthName ? MONTH_NAMES.findIndex((name) => name.startsWith(monthName)) + 1 : undefined;
  const ordinal = groups.dayOfYear ? new Date(Date.UTC(year, 0, Number(groups.dayOfYear))) : undefined;
  const all = [
    year,
    number('month') ?? named ?? (ordinal && ordinal.getUTCMonth() + 1),
    number('day') ?? ordinal?.getUTCDate(),
    number('hour') ?? (shortHour && half ? (Number(shortHour) % 12) + (half === 'PM' ? 12 : 0) : undefined),
    number('minute'),
    number('second'),
  ];
  const fields = all.slice(0, all.includes(undefined) ? all.indexOf(undefined) : undefined) as number[];
  const time = ([y = 0, month = 1, ...rest]: number[]): number => Date.UTC(y, month - 1, ...rest);
  const start = time(fields);
  // Date.UTC takes 30 February for a day in March.
  const again = new Date(start).toISOString().split(/\D/).map(Number);
  if (fields.some((field, index) => field !== again[index])) return undefined;
  const end = time(fields.with(-1, fields.at(-1)! + 1));
  const shift = offset ? offsetMs(offset) : 0;
  return { start: start - shift, end: end - shift, absolute: offset !== undefined };
}

/** `+0130` or `+01:30`. */
function offsetMs(offset: string): number {
  const minutes = Number(offset.slice(1, 3)) * 60 + Number(offset.slice(-2));
  return (offset.startsWith('-') ? -minutes : minutes) * 60_000;
}

/** Gives what the clocks of a zone showed at an instant. Without a zone, it is this machine's. */
export function clockOf(timeZone: string | undefined): (instant: number) => number {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw invalidOption(
      `--time-zone is ${JSON.stringify(timeZone)}. Write UTC, or a name such as Europe/Berlin.`,
    );
  }
  return (instant) => instant + offsetMs(/[+-]\d\d:\d\d/.exec(format.format(instant))?.[0] ?? '+00:00');
}

/** As in `2026-03-02 09:00`. */
export function formatClockTime(time: number): string {
  return new Date(time).toISOString().slice(0, 19).replace('T', ' ').replace(/:00$/, '');
}
