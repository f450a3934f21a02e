import { defer, finalize, Observable } from 'rxjs';
import { z } from 'zod';
import { isThenable } from '../reader/core/callbacks.js';

export const timedSchema = z.strictObject({
  name: z.string().min(1).optional(),
  tags: z.record(z.string(), z.string()).optional(),
});

export type TimedOptions = Omit<z.input<typeof timedSchema>, 'name'>;

type Method = (this: unknown, ...args: unknown[]) => unknown;
type Recorders = Map<string | symbol, (ms: number) => void>;

/** A property, unlike a WeakMap's entry, is the same for an instance and for a Proxy of it. */
const RECORDERS = Symbol('queuereader.timers');

/** `owner` is an instance, or a prototype where instances are made per request. A frozen instance uses its prototype. */
export function bindTimers(owner: object, byMethod: Recorders): void {
  const property = { value: byMethod, configurable: true };
  if (!Reflect.defineProperty(owner, RECORDERS, property)) {
    Reflect.defineProperty(Object.getPrototypeOf(owner) as object, RECORDERS, property);
  }
}

/** It times nothing until discovery binds a timer, which it does not for a handler: the reader times those. */
export function timedMethod(name: string | symbol, original: Method): Method {
  function timed(this: unknown, ...args: unknown[]): unknown {
    const record = (this as { [RECORDERS]?: Recorders } | undefined)?.[RECORDERS]?.get(name);
    if (!record) return original.apply(this, args);
    const start = performance.now();
    const stop = (): void => record(performance.now() - start);
    let result: unknown;
    try {
      result = original.apply(this, args);
    } catch (error) {
      stop();
      throw error;
    }
    // A subclass, such as a Subject, is left as it is: its caller may need its other methods.
    if (result instanceof Observable && result.constructor === Observable)
      return timedObservable(result, record);
    // A query builder is thenable too, and `then` would run it.
    if (result instanceof Promise) return result.finally(stop);
    if (!isThenable(result)) stop();
    return result;
  }
  // Nest's own decorators keep their metadata on the function.
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), timed);
  }
  return Object.defineProperty(timed, 'name', { value: original.name });
}

/** An Observable does its work anew for each subscription. */
function timedObservable(source: Observable<unknown>, record: (ms: number) => void): Observable<unknown> {
  return defer(() => {
    const start = performance.now();
    return source.pipe(finalize(() => record(performance.now() - start)));
  });
}
