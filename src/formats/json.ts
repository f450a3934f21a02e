import { randomUUID } from 'node:crypto';
import { endOfString, parseWithTrueKeys } from './json-keys.js';

/** Deeper JSON is refused: schemas and serialisers recurse, and would overflow the stack. */
const MAX_JSON_DEPTH = 256;
/** Converting digits to a bigint takes more than linear time. */
const MAX_INTEGER_DIGITS = 1000;

// A bigint crosses JSON.stringify as a string with this prefix, which no sender can know.
const TAG = `bigint-${randomUUID()}:`;
const TAGGED = new RegExp(`"${TAG}(-?\\d+)"`, 'g');
// Decimal types, as in SQL and Python, may write a whole number with a point.
const WHOLE_NUMBER = /^(-?\d+)(?:\.0+)?$/;
const [QUOTE, MINUS, ZERO, NINE] = [...Buffer.from('"-09')] as [number, number, number, number];
/** Characters that go on with a number, by their code. */
const IN_NUMBER = Uint8Array.from({ length: 128 }, (_, code) =>
  Number(/[\d.eE+-]/.test(String.fromCharCode(code))),
);

/** A number beyond 2^53, where it stands in the text. */
interface Unsafe {
  start: number;
  end: number;
  /** What `JSON.parse` makes of it. */
  parsed: number;
  exact: number | bigint;
}

interface Place {
  holder: Record<string | number, unknown>;
  key: string | number;
}

/** `JSON.parse`, except that a whole number beyond 2^53 arrives exact, as a bigint. */
export function parseJson(text: string): unknown {
  let root = [parseWithTrueKeys(text)];
  let places = findUnsafe(root, MAX_JSON_DEPTH, undefined);
  if (!places) return root[0];
  const numbers = unsafeNumbersIn(text);
  const exact = new Map<unknown, number | bigint>();
  for (const each of numbers) exact.set(each.parsed, each.exact);
  // Each is known again by its rounded value, unless two round alike.
  if (numbers.some((each) => exact.get(each.parsed) !== each.exact)) {
    root = [parseWithTrueKeys(withPlaceholders(text, numbers, exact))];
    places = findUnsafe(root, MAX_JSON_DEPTH, undefined)!;
  }
  for (const { holder, key } of places) holder[key] = exact.get(holder[key]);
  return root[0];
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

/** Adds where each number beyond 2^53 is. Walking the value costs less than scanning its text, and checks the depth too. */
function findUnsafe(value: object, depthLeft: number, places: Place[] | undefined): Place[] | undefined {
  if (depthLeft < 0) throw new RangeError(`JSON is nested more than ${MAX_JSON_DEPTH} levels deep`);
  const holder = value as Place['holder'];
  if (Array.isArray(value)) {
    for (let key = 0; key < value.length; key++) places = look(holder, key, value[key], depthLeft, places);
  } else {
    for (const key in holder) places = look(holder, key, holder[key], depthLeft, places);
  }
  return places;
}

function look(
  holder: Place['holder'],
  key: Place['key'],
  item: unknown,
  depthLeft: number,
  places: Place[] | undefined,
): Place[] | undefined {
  if (typeof item === 'object' && item !== null) return findUnsafe(item, depthLeft - 1, places);
  if (typeof item === 'number' && Math.abs(item) > Number.MAX_SAFE_INTEGER)
    (places ??= []).push({ holder, key });
  return places;
}

/** Gives each number a stand-in of its own, which `exact` then leads from. */
function withPlaceholders(text: string, numbers: Unsafe[], exact: Map<unknown, number | bigint>): string {
  let changed = '';
  let copied = 0;
  for (const [at, number] of numbers.entries()) {
    const placeholder = `${at + 1}e16`;
    exact.set(Number(placeholder), number.exact);
    changed += text.slice(copied, number.start) + placeholder;
    copied = number.end;
  }
  return changed + text.slice(copied);
}

/** `text` is known to be valid JSON. */
function unsafeNumbersIn(text: string): Unsafe[] {
  const numbers: Unsafe[] = [];
  for (let at = 0; at < text.length;) {
    const start = at;
    const code = text.charCodeAt(at++);
    if (code === QUOTE) {
      at = endOfString(text, at);
    } else if (code === MINUS || (code >= ZERO && code <= NINE)) {
      let noExponent = true;
      for (let next; at < text.length && IN_NUMBER[(next = text.charCodeAt(at))]; at++)
        noExponent &&= next <= NINE;
      // Without an exponent it takes 16 digits to pass 2^53.
      if (noExponent && at - start < 16) continue;
      const token = text.slice(start, at);
      const parsed = Number(token);
      if (Math.abs(parsed) > Number.MAX_SAFE_INTEGER)
        numbers.push({ start, end: at, parsed, exact: exactValue(token, parsed) });
    }
  }
  return numbers;
}

function exactValue(token: string, parsed: number): number | bigint {
  const whole = WHOLE_NUMBER.exec(token)?.[1];
  if (whole === undefined) {
    if (Number.isFinite(parsed)) return parsed;
    throw new RangeError('JSON has a number that is too large for a float');
  }
  if (whole.length - Number(parsed < 0) > MAX_INTEGER_DIGITS)
    throw new RangeError(`JSON has a number of more than ${MAX_INTEGER_DIGITS} digits`);
  return BigInt(whole);
}
