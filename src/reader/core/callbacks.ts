import { QueueReaderError } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import type { Clock } from './clock.js';
import type { Delivery } from './delivery.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

export function timeoutError(what: string, timeout: number): QueueReaderError {
  const message = `${what} did not settle within its timeout of ${formatDuration(timeout)}`;
  return new QueueReaderError('HANDLER_TIMEOUT', message, { retryable: true });
}

/** Holds the promises of the user's callbacks, other than the handler's, to the reader's timeout. */
export class Callbacks {
  /** Promises that a delivery is waiting for. */
  pending = 0;
  /** Those, and the ones that were given up on. */
  unsettled = 0;

  constructor(
    private readonly clock: Clock,
    private readonly timeout: number,
  ) {}

  /** Settles as the promise does, or rejects when the sweep finds it late. `what` names the callback. */
  withTimeout<Value>(delivery: Delivery, what: string, promise: PromiseLike<Value>): Promise<Value> {
    const settled = new Promise<Value>((resolve, reject) => {
      const timeOut = (): void => reject(timeoutError(what, this.timeout));
      delivery.callback = { startedAt: this.clock.now(), elapsed: 0, timeOut };
      this.unsettled += 1;
      void Promise.resolve(promise)
        .finally(() => (this.unsettled -= 1))
        .then(resolve, reject);
    });
    const done = (): void => {
      this.pending -= 1;
      delivery.callback = undefined;
    };
    this.pending += 1;
    settled.then(done, done);
    return settled;
  }
}
