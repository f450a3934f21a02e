import { z } from 'zod';
import { invalidOption } from '../errors.js';

/** Milliseconds, or a string with units: `'250ms'`, `'1.5s'`, `'1h30m'`, `'2 hours'`, `'7d'`. A day is 24 hours. */
export type Duration = number | string;

const DAY_MS = 86_400_000;

/** The longest delay that Node's timers take: nearly 25 days. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** The longest duration that no single timer has to cover, such as a quota's period: a leap year. */
export const MAX_LONG_MS = 366 * DAY_MS;

const MAX_LENGTH = 64;
const UNITS: [names: RegExp, ms: number][] = [
  [/^(?:ns|nsecs?|nanoseconds?)$/i, 1e-6],
  [/^(?:[uµμ]s|usecs?|microseconds?)$/i, 1e-3],
  [/^(?:ms|msecs?|millis|milliseconds?)$/i, 1],
  [/^(?:s|secs?|seconds?)$/i, 1000],
  [/^(?:m|mins?|minutes?)$/i, 60_000],
  [/^(?:h|hrs?|hours?)$/i, 3_600_000],
  [/^(?:d|days?)$/i, DAY_MS],
  [/^(?:w|wks?|weeks?)$/i, 7 * DAY_MS],
];
/** An amount and its unit, and what joins them to the next, as in "1 hour, 5 minutes and 2 seconds". */
const PART = /(\d+(?:\.\d*)?|\.\d+)\s*(\p{L}+)(?:,?\s+(?:and\s+)?(?=[\d.]))?/guy;
/** ISO 8601 without years and months, as in "PT30S" or "P1DT12H". */
const ISO_8601 = /^P((?:[\d.]+[WD])*)(?:T((?:[\d.]+[HMS])+))?$/i;
const BARE_NUMBER = /^\s*\d+(?:\.\d+)?\s*$/;
const CALENDAR_UNIT = /\d\s*(?:mos?|months?|y|yrs?|years?)(?![a-z])|^P[^T]*M/i;

/**
 * The duration in milliseconds, or undefined for anything else, negative values included. Text needs its unit, because
 * a person who types "30" may well mean seconds.
 */
export function parseDuration(value: unknown): number | undefined {
  if (typeof value === 'number') return Number.isFinite(value) && value >= 0 ? value : undefined;
  if (typeof value !== 'string' || value.length > MAX_LENGTH) return undefined;
  const text = value.trim();
  if (text === '0') return 0;
  const iso = ISO_8601.exec(text);
  return sumParts(iso ? `${iso[1]}${iso[2] ?? ''}`.toLowerCase() : text);
}

function sumParts(text: string): number | undefined {
  let total = 0;
  let length = 0;
  let afterHours = false;
  for (const [part, amount, unit = ''] of text.matchAll(PART)) {
    const ms = UNITS.find(([names]) => names.test(unit))?.[1];
    // A capital M is a month to some libraries and a minute to others. Only in "1H30M" is it plain which.
    if (ms === undefined || (unit === 'M' && !afterHours)) return undefined;
    afterHours = ms === 3_600_000;
    total += Number(amount) * ms;
    length += part.length;
  }
  return length > 0 && length === text.length ? Math.round(total * 1e6) / 1e6 : undefined;
}

/** In a program a number is milliseconds, and so is the same number as an environment variable holds it. */
function parseOption(value: unknown): number | undefined {
  return parseDuration(typeof value === 'string' && BARE_NUMBER.test(value) ? Number(value) : value);
}

function whyNot(value: unknown, needsUnit = false): string {
  const text = typeof value === 'string' ? value.trim() : '';
  if (CALENDAR_UNIT.test(text)) {
    return 'which is not a duration: months and years differ in length. Write days, as in "30d".';
  }
  if (/\d\s*M(?![a-z])/.test(text) && parseDuration(text.toLowerCase()) !== undefined) {
    return 'which is not a duration: "M" could be minutes or months. Write "min", or days, as in "30d".';
  }
  if (BARE_NUMBER.test(text)) return `which is not a duration. Add its unit, as in "${text}s" or "${text}m".`;
  return `which is not a duration. Write ${needsUnit ? 'a number and a unit, as in "10m"' : 'milliseconds or a unit, as in "1s"'}.`;
}

/** The milliseconds of a duration that a program gave. Anything else throws an error that starts with `what`. */
export function toMilliseconds(value: Duration, what: string): number {
  const ms = parseOption(value);
  if (ms !== undefined) return ms;
  const shown = typeof value === 'string' ? JSON.stringify(value) : value;
  throw invalidOption(`${what} is ${shown}, ${whyNot(value)}`);
}

/** As `toMilliseconds`, and throws above 366 days too. */
export function toLongMilliseconds(value: Duration, what: string): number {
  const ms = toMilliseconds(value, what);
  if (ms <= MAX_LONG_MS) return ms;
  throw invalidOption(`${what} is ${JSON.stringify(value)}, ${outOfRange(0, MAX_LONG_MS)}`);
}

/**
 * A schema that gives milliseconds, up to what one timer can wait. Give it a default with `.prefault('1s')`.
 * Set `needsUnit` for text that a person types.
 */
export function duration({ min = 0, max = MAX_TIMER_MS, needsUnit = false } = {}): z.ZodType<
  number,
  Duration
> {
  return z.custom<Duration>().transform((value, context) => {
    const ms = needsUnit ? parseDuration(value) : parseOption(value);
    if (ms !== undefined && ms >= min && ms <= max) return ms;
    context.addIssue({
      code: 'custom',
      message: ms === undefined ? whyNot(value, needsUnit) : outOfRange(min, max),
    });
    return z.NEVER;
  });
}

/** As `duration`, up to 366 days. The result can be above `MAX_TIMER_MS`, so it must not go to a timer as it is. */
export function longDuration({ min = 0 } = {}): z.ZodType<number, Duration> {
  return duration({ min, max: MAX_LONG_MS });
}

function outOfRange(min: number, max: number): string {
  const longest = max >= 2 * DAY_MS ? `${Math.floor(max / DAY_MS)}d` : formatDuration(max);
  return `which is out of range. Write ${formatDuration(min)} to ${longest}.`;
}

/** As Go prints a duration: `250ms`, `1.5s`, `2m0s`, `1h30m0s`. */
export function formatDuration(ms: number): string {
  if (ms === 0) return '0s';
  if (ms < 1000) return `${Number(ms.toFixed(3))}ms`;
  const whole = Math.round(ms);
  const hours = Math.floor(whole / 3_600_000);
  const minutes = Math.floor(whole / 60_000) % 60;
  return `${hours ? `${hours}h` : ''}${hours || minutes ? `${minutes}m` : ''}${(whole % 60_000) / 1000}s`;
}
