import type { Logger } from 'pino';
import type { Control } from '../control/control.js';
import type { Clock } from './clock.js';
import type { Delivery } from './delivery.js';
import type { Answer } from './outcomes.js';
import type { Throttle } from './throttle.js';

/** What a handler call says about the upstream. An outcome other than `finish`, or a PermanentError, says nothing. */
export type Verdict = 'success' | 'failure';

/** What a policy may use of its reader. */
export interface Host {
  readonly id: string;
  readonly maxInFlight: number;
  readonly clock: Clock;
  readonly control: Control;
  readonly log: Logger;
  readonly throttle: Throttle;
  /** Whether a handler call could start now. */
  hasRoom(): boolean;
  /** Only the first answer to a delivery counts. */
  answer(delivery: Delivery, answer: Answer): void;
  /** Answers everything that has not reached the handler. */
  answerUnstarted(answer: (delivery: Delivery) => Answer): void;
  /** The user's code threw: `@Retry` decides. */
  fail(delivery: Delivery, error: unknown): void;
  /** Goes on with the value, unless the delivery has been answered meanwhile. A rejection is a failure. */
  resume<Value>(delivery: Delivery, promise: PromiseLike<Value>, then: (value: Value) => void): void;
  /** Called whenever there may be room for a call again. */
  onRoom(listener: () => void): void;
  /** `delivery` is the call's first. It hears before nsqd does, so intake falls before a slot is freed. */
  onVerdict(listener: (verdict: Verdict, delivery: Delivery) => void): void;
  onStop(listener: () => void | Promise<unknown>): void;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}
