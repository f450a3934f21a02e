import { AsyncResource } from 'node:async_hooks';
import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { isObservable, lastValueFrom, Observable, type Subscriber } from 'rxjs';

/** What `next.handle()` gives: the rest of the chain, which runs in the async context in which it was asked for. */
class Rest extends Observable<unknown> {
  private readonly scope = new AsyncResource('queuereader.interceptor');

  constructor(private readonly proceed: () => unknown) {
    super(subscribeToRest);
  }

  runFor(subscriber: Subscriber<unknown>): void {
    this.scope.runInAsyncScope(emit, undefined, this.proceed, subscriber);
  }
}

function subscribeToRest(this: Observable<unknown>, subscriber: Subscriber<unknown>): void {
  (this as Rest).runFor(subscriber);
}

/** As `from(result).pipe(mergeMap(…))` does in Nest, without the three subscriptions that this would cost each message. */
function emit(proceed: () => unknown, subscriber: Subscriber<unknown>): void {
  const result = proceed();
  if (isObservable(result)) return void result.subscribe(subscriber);
  Promise.resolve(result).then(
    (value) => {
      if (isObservable(value)) return void (subscriber.closed || value.subscribe(subscriber));
      subscriber.next(value);
      subscriber.complete();
    },
    (error: unknown) => subscriber.closed || subscriber.error(error),
  );
}

/** Runs the handler inside the interceptors, as Nest does. */
export function intercept(
  interceptors: NestInterceptor[],
  context: ExecutionContext,
  handler: () => unknown,
  at = 0,
): unknown {
  if (at === interceptors.length) return handler();
  const proceed = (): unknown => intercept(interceptors, context, handler, at + 1);
  return interceptors[at]!.intercept(context, { handle: () => new Rest(proceed) });
}

/** The value of a promise, of an Observable or of a promise of one. Anything else is its own value. */
export function settled(result: unknown): unknown {
  if (isObservable(result)) return lastValueFrom(result, { defaultValue: undefined });
  const isThenable = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
  return isThenable ? Promise.resolve(result).then(settled) : result;
}
