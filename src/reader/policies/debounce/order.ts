import { types } from 'node:util';
import type { Incoming } from '../../core/incoming.js';

const MAX_DIGITS = 40;
/** A version starts with two digits: this, plus or minus its own number of digits. So a longer one sorts further out. */
const ZERO_LENGTH = 50;
const FLOAT = new DataView(new ArrayBuffer(8));

/**
 * A message's place among those of its key, as digits that sort as text: its version, then nsqd's timestamp, then its
 * id. Redis's Lua can't compare 64-bit numbers, and only digits sort alike in every locale.
 */
export function orderOf(version: string, { timestampMs, timestampNs = 0, id }: Incoming): string {
  const serial = parseInt(id.slice(-8), 16);
  return version + digits(timestampMs, 14) + digits(timestampNs, 6) + digits(serial, 10);
}

/** Numbers, bigints and dates all compare with each other. Anything else throws. */
export function versionOf(value: unknown): string {
  const version = types.isDate(value) ? value.getTime() : value;
  if (typeof version === 'bigint') return `${wholePart(version)}0`;
  if (typeof version !== 'number' || !Number.isFinite(version)) throw notComparable(value);
  if (Number.isSafeInteger(version)) return `${wholePart(version)}0`;
  const whole = Math.floor(version);
  if (whole === version) return versionOf(BigInt(whole));
  // The bits of positive floats sort as their values do.
  FLOAT.setFloat64(0, version - whole);
  return `${wholePart(whole)}1${String(FLOAT.getBigUint64(0)).padStart(19, '0')}`;
}

function wholePart(value: number | bigint): string {
  const text = String(value < 0 ? -value : value);
  if (text.length > MAX_DIGITS)
    throw new RangeError(`The version of @Debounce has over ${MAX_DIGITS} digits. Give a smaller one.`);
  if (value >= 0) return `${ZERO_LENGTH + text.length}${text}`;
  return `${ZERO_LENGTH - text.length}${text.replace(/\d/g, (digit) => String(9 - Number(digit)))}`;
}

function digits(value: number, length: number): string {
  return String(value > 0 ? Math.floor(value) : 0).padStart(length, '0');
}

function notComparable(value: unknown): TypeError {
  const isShown = value === null || typeof value === 'number';
  const got = types.isDate(value) ? 'an invalid Date' : isShown ? String(value) : typeof value;
  const fix = typeof value === 'string' ? ' Convert text with BigInt(text) or new Date(text).' : '';
  return new TypeError(
    `The version of @Debounce gave ${got}. It must give a number, a bigint or a Date for every message.${fix}`,
  );
}
