import { parseDuration } from './duration.js';

const NUMBER = /^\d+(?:\.\d+)?(?:e\+?\d+)?$/i;
/** `Date.parse` would also make a date of "-1" or "soon 5". */
const HAS_TIME = /\d\d:\d\d:\d\d/;
const HAS_ZONE = /(?:GMT|UTC|Z|[+-]\d\d:?\d\d)(?: \(.*\))?$/i;
/** As a wait, this many seconds would be 31 years. As a Unix time, it is in 2001. */
const FIRST_UNIX_TIME = 1e9;
const MAX_LENGTH = 200;

/**
 * The wait that HTTP's Retry-After header asks for, in milliseconds. Undefined if it asks for none, or can't be read.
 * The standard has seconds and dates. APIs also send Unix times, and durations such as "6m0s".
 */
export function parseRetryAfter(header: unknown, now: number): number | undefined {
  const value: unknown = Array.isArray(header) ? header[0] : header;
  let ms: number | undefined;
  if (value instanceof Date) ms = value.getTime() - now;
  else if (['string', 'number', 'bigint'].includes(typeof value)) ms = waitOf(firstOf(String(value)), now);
  return ms !== undefined && ms > 0 ? ms : undefined;
}

/** Fetch joins a header that was sent twice with a comma. A date has a comma of its own, after the weekday. */
function firstOf(text: string): string {
  return text
    .trim()
    .slice(0, MAX_LENGTH)
    .replace(/^([\d.]+|[^,]*(?:,[^,]*)??\d\d:\d\d:\d\d[^,]*),[^]*/, '$1');
}

function waitOf(text: string, now: number): number | undefined {
  if (HAS_TIME.test(text)) {
    // The oldest of HTTP's three forms of date leaves its zone unsaid.
    return Date.parse(HAS_ZONE.test(text) ? text : `${text}Z`) - now;
  }
  if (!NUMBER.test(text)) return parseDuration(text);
  const number = Number(text);
  return number < FIRST_UNIX_TIME ? number * 1000 : unixMilliseconds(number) - now;
}

/** Seconds, milliseconds, microseconds and nanoseconds since 1970 are each three digits longer than the last. */
function unixMilliseconds(time: number): number {
  if (time < FIRST_UNIX_TIME * 1e3) return time * 1000;
  if (time < FIRST_UNIX_TIME * 1e6) return time;
  return Math.round(time / (time < FIRST_UNIX_TIME * 1e9 ? 1e3 : 1e6));
}
