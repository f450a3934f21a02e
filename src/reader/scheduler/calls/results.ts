// Reads what a handler has returned. Whatever shows that its work is pending, failed or misread must not pass for done.
import { isDeepStrictEqual } from 'node:util';
import { isObservable, lastValueFrom } from 'rxjs';
import { QueueReaderError } from '../../../errors.js';
import { isThenable } from '../../core/callbacks.js';
import { FINISHED, isOutcome, isOutcomeMaker, type Outcome } from '../../core/outcomes.js';

/** How far into arrays and plain objects an outcome or a promise is looked for. */
const MAX_DEPTH = 3;
const MAX_FIELDS = 16;

/** One item's work has thrown. */
export class Failure {
  constructor(readonly error: unknown) {}
}

export type Result = Outcome | Failure;

/**
 * A promise for the same value with nothing pending in it, if anything is. A rejection in a list becomes a `Failure`.
 * `count` is the number of items of a batch, and 0 for a call with one message.
 */
export function pendingIn(value: unknown, count: number, depth = 0): PromiseLike<unknown> | undefined {
  if (isThenable(value)) return value;
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined;
  // Nest's HttpService and clients give Observables, which do nothing until they are subscribed to.
  if (isObservable(value)) return lastValueFrom(value, { defaultValue: undefined });
  const isList = Array.isArray(value) || value instanceof Set;
  // One message's result may hold a promise that is meant to outlive the call, as in `{ job, done }`.
  if (!isList && count === 0) return undefined;
  const parts = partsOf(value, count);
  const pending = parts.map((part) =>
    isList || part instanceof Promise || Array.isArray(part) ? pendingIn(part, count, depth + 1) : undefined,
  );
  if (!pending.some(Boolean)) return undefined;
  const all = Promise.all(
    pending.map((each, at) => (each ? Promise.resolve(each).catch(thrown) : Promise.resolve(parts[at]))),
  );
  // The fields of an object must not pass for a list with an outcome for each item.
  return isList ? all : all.then((values) => ({ values }));
}

/** An outcome that is thrown means what it would if it were returned. */
export function thrown(error: unknown): Result {
  return isOutcome(error) ? error : new Failure(error);
}

/** The result for a call with one message, or for all of a batch. */
export function resultOf(value: unknown, count = 0): Result {
  if (isOutcome(value) || value instanceof Failure) return value;
  if (value instanceof Error) return new Failure(value);
  if (isOutcomeMaker(value))
    return mistake(`returned the function ${value.name}.`, `Call it: return ${value.name}(…).`);
  if (isLazy(value))
    return mistake(
      'returned an iterator or a generator, whose work nothing runs.',
      'Do the work, and return an outcome, an array or nothing.',
    );
  const inner = findInside(value, count, 1);
  if (!inner || inner instanceof Failure) return inner ?? FINISHED;
  return mistake(
    'returned an outcome inside another value.',
    'Return the outcome itself. A batch may return a flat array with one for each item.',
  );
}

/** One for each item, unless the value is for all. `given` is the handler's array, and `payloads` what it first held. */
export function resultsOf(value: unknown, given: unknown[], payloads: unknown[]): Result | Result[] {
  if (!Array.isArray(value)) return resultOf(value, payloads.length);
  const items = value.every(isSettlement) ? value.map(unwrap) : value;
  const results = Array.from(items, (item) => resultOf(item));
  // An array of other things, such as the rows that a query gave, is no list of outcomes.
  if (value.length > 0 && !value.some(isOutcome) && results.every((each) => each === FINISHED))
    return FINISHED;
  if (results.length !== payloads.length) {
    const fix = 'Return exactly one for each item, one for all, or nothing.';
    const failure = results.find((each) => each instanceof Failure);
    return failure ?? mistake(`returned ${results.length} outcomes for a batch of ${payloads.length}.`, fix);
  }
  if (!isReordered(payloads, given) || results.every((each) => isDeepStrictEqual(each, results[0])))
    return results;
  return mistake(
    'changed the order of its items, so it is not known which outcome is for which.',
    'Sort a copy, as with items.toSorted(), and return the outcomes in the order of the items as they came.',
  );
}

export function isReordered(before: unknown[], after: unknown[]): boolean {
  if (after.length !== before.length || after.every((item, at) => Object.is(item, before[at]))) return false;
  const items = new Set(before);
  return after.some((item, at) => !Object.is(item, before[at]) && items.has(item));
}

/** Whether it has exactly the form that `Promise.allSettled` gives for one promise. */
function isSettlement(item: unknown): item is PromiseSettledResult<unknown> {
  const { status } = (item ?? {}) as { status?: unknown };
  if (status !== 'fulfilled' && status !== 'rejected') return false;
  return Object.keys(item as object).join() === (status === 'fulfilled' ? 'status,value' : 'status,reason');
}

function unwrap(item: PromiseSettledResult<unknown>): unknown {
  return item.status === 'fulfilled' ? item.value : thrown(item.reason);
}

function isLazy(value: unknown): boolean {
  const tag = (value as { [Symbol.toStringTag]?: unknown } | null | undefined)?.[Symbol.toStringTag];
  return tag === 'Generator' || tag === 'AsyncGenerator' || tag === 'Iterator Helper';
}

/** The first failure, or outcome other than `finish`, that the value holds. */
function findInside(value: unknown, count: number, depth: number): Result | undefined {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined;
  for (const part of partsOf(value, count)) {
    if (part instanceof Failure || (isOutcome(part) && part !== FINISHED)) return part;
    const inner = findInside(part, count, depth + 1);
    if (inner) return inner;
  }
  return undefined;
}

function partsOf(value: object, count: number): unknown[] {
  if (Array.isArray(value)) return value;
  // `set.add()` and `map.set()` return the whole collection. One that outnumbers the batch is the handler's own state.
  if (value instanceof Set || value instanceof Map) return value.size > count ? [] : [...value.values()];
  if (Object.getPrototypeOf(value) !== Object.prototype) return [];
  return Object.keys(value)
    .slice(0, Math.max(MAX_FIELDS, count))
    .map((name) => Object.getOwnPropertyDescriptor(value, name)?.value as unknown);
}

function mistake(problem: string, fix: string): Failure {
  return new Failure(new QueueReaderError('HANDLER_FAILED', `The handler ${problem} ${fix}`));
}
