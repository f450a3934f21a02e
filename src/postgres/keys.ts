import { invalidOption } from '../errors.js';

/** Numbers count as their digits, so 7, 7n and '7' are one key. */
export type Key = string | number | bigint;

/** Well inside what an entry of a PostgreSQL index can hold. */
const MAX_KEY_BYTES = 1024;

/** The key as PostgreSQL keeps it. It throws at one that would be stored as another, or not at all. */
export function keyText(call: string, key: unknown): string {
  const fail = (problem: string): never => {
    throw invalidOption(`The key of ${call} ${problem}`);
  };
  if (typeof key === 'number' && !Number.isSafeInteger(key)) {
    fail(`is ${key}, which is not a whole number that JavaScript holds exactly. Pass a string or a bigint.`);
  }
  if (typeof key !== 'string' && typeof key !== 'number' && typeof key !== 'bigint') {
    return fail(
      `is ${key === null ? 'null' : `of type ${typeof key}`}. Pass a string, a number or a bigint.`,
    );
  }
  const text = String(key);
  if (text === '') fail('is empty. Pass what identifies the message.');
  if (Buffer.byteLength(text) > MAX_KEY_BYTES)
    fail(`is longer than ${MAX_KEY_BYTES} bytes. Pass a hash of it.`);
  if (text.includes('\0') || /\p{Cs}/u.test(text)) {
    fail(
      "has a NUL or half of a surrogate pair, which PostgreSQL's text cannot hold. Pass it as JSON or base64.",
    );
  }
  return text;
}
