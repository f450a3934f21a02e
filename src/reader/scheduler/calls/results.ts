// Reads what a handler has returned. Whatever shows that its work is pending, failed or misread must not pass for done.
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

/** A promise for the same value with nothing pending in it, if anything is. A rejection in a list becomes a `Failure`. */
export function pendingIn(value: unknown, depth = 0): PromiseLike<unknown> | undefined {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined;
  if (isThenable(value)) return value;
  // Nest's HttpService and clients give Observables, which do nothing until they are subscribed to.
  if (isObservable(value)) return lastValueFrom(value, { defaultValue: undefined });
  const items: unknown[] | undefined = Array.isArray(value)
    ? value
    : value instanceof Set
      ? [...value]
      : undefined;
  const pending = items?.map((item) => pendingIn(item, depth + 1));
  if (!pending?.some(Boolean)) return undefined;
  const settle = (each: PromiseLike<unknown>): Promise<unknown> =>
    Promise.resolve(each).catch((error: unknown) => (isOutcome(error) ? error : new Failure(error)));
  return Promise.all(pending.map((each, at) => (each ? settle(each) : Promise.resolve(items![at]))));
}

/** The result for a call with one message, or for all of a batch. */
export function resultOf(value: unknown): Result {
  if (isOutcome(value) || value instanceof Failure) return value;
  if (value instanceof Error) return new Failure(value);
  if (isOutcomeMaker(value))
    return mistake(`returned the function ${value.name}.`, `Call it: return ${value.name}(…).`);
  if (isLazy(value))
    return mistake(
      'returned an iterator or a generator, whose work nothing runs.',
      'Do the work, and return an outcome, an array or nothing.',
    );
  const inner = findInside(value, 1);
  if (!inner || inner instanceof Failure) return inner ?? FINISHED;
  return mistake(
    'returned an outcome inside another value.',
    'Return the outcome itself. A batch may return a flat array with one for each item.',
  );
}

/** One for each item, unless the value is for all. `given` is the handler's array, and `payloads` what it first held. */
export function resultsOf(value: unknown, given: unknown[], payloads: unknown[]): Result | Result[] {
  if (!Array.isArray(value)) return resultOf(value);
  const results = Array.from(value, (item) => resultOf(unwrap(item)));
  // An array of other things, such as the rows that a query gave, is no list of outcomes.
  if (value.length > 0 && !value.some(isOutcome) && results.every((each) => each === FINISHED))
    return FINISHED;
  if (results.length !== payloads.length) {
    const fix = 'Return exactly one for each item, one for all, or nothing.';
    const failure = results.find((each) => each instanceof Failure);
    return failure ?? mistake(`returned ${results.length} outcomes for a batch of ${payloads.length}.`, fix);
  }
  const isReordered =
    given.length === payloads.length &&
    given.some((item, at) => item !== payloads[at] && payloads.includes(item));
  if (!isReordered || results.every((each) => each === results[0])) return results;
  return mistake(
    'reordered its items, so it is not known which outcome is for which.',
    'Sort a copy, as with items.toSorted(), and return the outcomes in the order of the items as they came.',
  );
}

/** What `Promise.allSettled` gives for one promise. */
function unwrap(item: unknown): unknown {
  const { status, value, reason } = (item ?? {}) as { status?: unknown; value?: unknown; reason?: unknown };
  if (status !== 'fulfilled' && status !== 'rejected') return item;
  const keys = Object.keys(item as object).join();
  if (keys === 'status,reason') return isOutcome(reason) ? reason : new Failure(reason);
  return keys === 'status,value' ? value : item;
}

function isLazy(value: unknown): boolean {
  const tag = (value as { [Symbol.toStringTag]?: unknown } | null | undefined)?.[Symbol.toStringTag];
  return tag === 'Generator' || tag === 'AsyncGenerator' || tag === 'Iterator Helper';
}

/** The first failure, or outcome other than `finish`, that the value holds. */
function findInside(value: unknown, depth: number): Result | undefined {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH) return undefined;
  for (const part of partsOf(value)) {
    if (part instanceof Failure || (isOutcome(part) && part !== FINISHED)) return part;
    const inner = findInside(part, depth + 1);
    if (inner) return inner;
  }
  return undefined;
}

function partsOf(value: object): Iterable<unknown> {
  if (Array.isArray(value) || value instanceof Set || value instanceof Map)
    return value.values() as Iterable<unknown>;
  if (Object.getPrototypeOf(value) !== Object.prototype) return [];
  return Object.keys(value)
    .slice(0, MAX_FIELDS)
    .map((name) => Object.getOwnPropertyDescriptor(value, name)?.value as unknown);
}

function mistake(problem: string, fix: string): Failure {
  return new Failure(new QueueReaderError('HANDLER_FAILED', `The handler ${problem} ${fix}`));
}
