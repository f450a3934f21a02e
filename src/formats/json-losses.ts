// JSON.stringify writes {} or null for many values, and doesn't complain. This finds them.
import { types } from 'node:util';

/** A value that JSON does not keep. */
export interface Loss {
  /** The keys that lead to it. */
  path: string[];
  /** As in "a Map". */
  what: string;
  fix: string;
}

type Fields = Record<string | symbol, unknown>;

/** How a class reads its private fields, as written and as TypeScript compiles it for older targets. */
const PRIVATE_FIELD = /\bthis\.#|__classPrivateField/;

/** The first value that `JSON.stringify` would empty. That must have taken `value`, since this does not look for cycles. */
export function findLoss(value: unknown, key: string | number = ''): Loss | undefined {
  if (typeof value !== 'object' || value === null) return lossOfNumber(value);
  const { then, toJSON } = value as Fields;
  // Some promises and query builders have a toJSON, which describes them and not their result.
  if (typeof toJSON !== 'function' || typeof then === 'function') return findLossIn(value);
  if (types.isDate(value)) {
    return Number.isNaN(value.getTime()) ? loss('an invalid Date', 'Pass a valid one, or null.') : undefined;
  }
  if (ArrayBuffer.isView(value)) return undefined;
  const json: unknown = toJSON.call(value, String(key));
  return typeof json === 'object' && json !== null ? findLossIn(json) : lossOfNumber(json);
}

/** The loss if `value` stands for a result that is still to come. */
export function lossOfPending(value: unknown): Loss | undefined {
  const fields = Object(value) as Fields;
  if (typeof fields.then === 'function') return loss('a promise', 'Await it first.');
  if (typeof fields.subscribe === 'function' && typeof fields.pipe === 'function') {
    return loss('an Observable', 'Await firstValueFrom() of it first.');
  }
  if (typeof fields[Symbol.asyncIterator] === 'function')
    return loss('a stream', 'Read it to its end first.');
  return undefined;
}

function findLossIn(value: object): Loss | undefined {
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) {
      const found = findLoss(value[at], at);
      if (found) return under(String(at), found);
    }
    return undefined;
  }
  const fields = value as Fields;
  if (Object.getPrototypeOf(value) !== Object.prototype || typeof fields.then === 'function') {
    if (types.isTypedArray(value) || types.isBoxedPrimitive(value)) return undefined;
    const found = lossOfPending(value) ?? lossOfInstance(value);
    if (found) return found;
  }
  // Every published body is walked, and this loop costs far less than one over Object.keys.
  for (const key in fields) {
    const field = fields[key];
    const isSafe = typeof field === 'number' ? Number.isFinite(field) : typeof field !== 'object';
    const found = isSafe || !Object.hasOwn(fields, key) ? undefined : findLoss(field, key);
    if (found) return under(key, found);
  }
  return undefined;
}

function lossOfNumber(value: unknown): Loss | undefined {
  if (typeof value !== 'number' || Number.isFinite(value)) return undefined;
  return loss(String(value), 'Pass a finite number, or null.');
}

/** JSON has only an object's own enumerable fields, so it loses whatever a class keeps elsewhere. */
function lossOfInstance(value: object): Loss | undefined {
  if (types.isMap(value)) return value.size > 0 ? loss('a Map', 'Pass Object.fromEntries(map).') : undefined;
  if (types.isSet(value)) return value.size > 0 ? loss('a Set', 'Pass [...set].') : undefined;
  const fields = value as Fields;
  if (typeof fields.next === 'function' && Symbol.iterator in value) {
    return loss('an iterator', 'Pass [...iterator].');
  }
  const keys = Object.keys(value);
  if ((value instanceof Error || types.isNativeError(value)) && keys.every((key) => key === 'name')) {
    return loss('an Error', 'Pass its fields, as in { message: error.message }.');
  }
  if (keys.length > 0) return undefined;
  if (types.isAnyArrayBuffer(value) || types.isDataView(value)) {
    return loss('binary data', 'Encode it as text, such as base64.');
  }
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind !== 'Object') return loss(`a ${kind}`, 'Pass its contents as plain values.');
  for (
    let type = fields.constructor;
    typeof type === 'function';
    type = Object.getPrototypeOf(type) as typeof type
  ) {
    if (!PRIVATE_FIELD.test(Function.prototype.toString.call(type))) continue;
    return loss(`a ${value.constructor.name} with only private fields`, 'Give its class a toJSON method.');
  }
  return undefined;
}

function loss(what: string, fix: string): Loss {
  return { path: [], what, fix };
}

function under(key: string, found: Loss): Loss {
  found.path.unshift(key);
  return found;
}
