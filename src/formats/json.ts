import { randomUUID } from 'node:crypto';

/** Deeper JSON is refused: schemas and serialisers recurse, and would overflow the stack. */
export const MAX_JSON_DEPTH = 256;
/** Converting digits to a bigint takes more than linear time. */
const MAX_INTEGER_DIGITS = 1000;

// A bigint crosses JSON.parse and JSON.stringify as a string with this prefix, which no sender can know.
const TAG = `bigint-${randomUUID()}:`;
const TAGGED = new RegExp(`"${TAG}(-?\\d+)"`, 'g');
const NUMBER_OR_QUOTE = /"|-?\d[\d.eE+-]*/g;
// Decimal types, as in SQL and Python, may write a whole number with a point.
const WHOLE_NUMBER = /^(-?)(\d+)(?:\.0+)?$/;

/** `JSON.parse`, except that a whole number beyond 2^53 arrives exact, as a bigint. */
export function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!hasUnsafeNumber(value, MAX_JSON_DEPTH)) return value;
  return JSON.parse(tagUnsafeIntegers(text), (_, item: unknown) =>
    typeof item === 'string' && item.startsWith(TAG) ? BigInt(item.slice(TAG.length)) : item,
  );
}

/** `JSON.stringify`, except that a bigint is written as a number. Undefined where JSON has no such value. */
export function stringifyJson(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    const text = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? TAG + item : item));
    return text.replace(TAGGED, '$1');
  }
}

/** Walking the parsed value costs less than scanning its text, and checks the depth on the way. */
function hasUnsafeNumber(value: unknown, depthLeft: number): boolean {
  if (typeof value === 'number') return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (typeof value !== 'object' || value === null) return false;
  if (depthLeft === 0) throw new RangeError(`JSON is nested more than ${MAX_JSON_DEPTH} levels deep`);
  let found = false;
  if (Array.isArray(value)) {
    for (const item of value) if (hasUnsafeNumber(item, depthLeft - 1)) found = true;
  } else {
    const fields = value as Record<string, unknown>;
    for (const key in fields) if (hasUnsafeNumber(fields[key], depthLeft - 1)) found = true;
  }
  return found;
}

/** `text` is known to be valid JSON. */
function tagUnsafeIntegers(text: string): string {
  let tagged = '';
  let copied = 0;
  NUMBER_OR_QUOTE.lastIndex = 0;
  for (let match; (match = NUMBER_OR_QUOTE.exec(text));) {
    const [token] = match;
    if (token === '"') {
      let end = match.index + 1;
      while (text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
      NUMBER_OR_QUOTE.lastIndex = end + 1;
    } else if (Math.abs(Number(token)) > Number.MAX_SAFE_INTEGER) {
      const [, sign, digits] = WHOLE_NUMBER.exec(token) ?? [];
      if (digits === undefined) {
        if (Number.isFinite(Number(token))) continue;
        throw new RangeError('JSON has a number that is too large for a float');
      }
      if (digits.length > MAX_INTEGER_DIGITS) {
        throw new RangeError(`JSON has a number of more than ${MAX_INTEGER_DIGITS} digits`);
      }
      tagged += `${text.slice(copied, match.index)}"${TAG}${sign}${digits}"`;
      copied = match.index + token.length;
    }
  }
  return tagged + text.slice(copied);
}
