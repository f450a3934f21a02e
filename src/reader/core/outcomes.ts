import { types } from 'node:util';
import { invalidOption } from '../../errors.js';
import { type Duration, MAX_LONG_MS, toLongMilliseconds, toMilliseconds } from '../../formats/duration.js';
import { parseRetryAfter } from '../../formats/retry-after.js';
import type { OutcomeName } from '../../reader-status.js';

// Registered symbols, so that a library with its own copy of this package is understood.
const OUTCOME: unique symbol = Symbol.for('queuereader.outcome');
const PERMANENT: unique symbol = Symbol.for('queuereader.permanent');

/** `postpone` spends no attempt, so a time that has passed would otherwise have the message spin. */
const MIN_POSTPONE_MS = 100;

/** What a handler may return. Make one with `finish`, `requeue`, `postpone`, `slowDown`, `drop` or `deadLetter`. */
export interface Outcome {
  readonly [OUTCOME]: true;
  readonly name: Exclude<OutcomeName, 'skipped'>;
  readonly reason?: string;
  readonly delay?: number;
  readonly slowDown?: SlowDownRequest;
  /** A requeue that spends no attempt. */
  readonly postponed?: boolean;
}

export interface SlowDownRequest {
  /** Undefined leaves it to the reader. */
  readonly ms: number | undefined;
  readonly perKey: boolean;
  /** Set by the reader: whether it counts towards exhausting the message. */
  readonly counts?: boolean;
}

/** How a delivery ends: an outcome, or a return to nsqd without a handler call. */
export interface Answer {
  readonly name: OutcomeName | 'handedBack';
  readonly reason?: string;
  readonly delay?: number;
  /** What led to it, where that was a fault. */
  readonly fault?: 'failed' | 'invalid';
  readonly error?: unknown;
  readonly slowDown?: SlowDownRequest;
  readonly postponed?: boolean;
  /** A second counter to which this answer adds. */
  readonly tally?: 'duplicates' | 'superseded' | 'moved';
  /** A hand-back of a first delivery, which is not worth a record. Attempts are counted as well without it. */
  readonly unrecorded?: boolean;
}

export const FINISHED: Outcome = Object.freeze<Outcome>({ [OUTCOME]: true, name: 'finished' });

/** The message is done. Returning anything that is not an outcome means the same. */
export function finish(): Outcome {
  return FINISHED;
}

/** Has the message delivered again, by default after the retry delay. It uses an attempt, and is no failure. */
export function requeue(options: { delay?: Duration } = {}): Outcome {
  // `requeue('5s')` would otherwise pass for no options.
  const { delay } = typeof options === 'object' ? options : { delay: options };
  const ms = delay === undefined ? undefined : toLongMilliseconds(delay, 'The delay of requeue()');
  return { [OUTCOME]: true, name: 'requeued', delay: ms };
}

/** This message, later: after `for`, or at `until`. It spends no attempt, and holds no other message back. */
export function postpone(
  options: { for: Duration; until?: undefined } | { until: Date; for?: undefined },
): Outcome {
  const { for: duration, until } = (options as typeof options | undefined) ?? {};
  if ((duration === undefined) === (until === undefined))
    throw invalidOption("postpone() takes either for or until. Write, for example, postpone({ for: '1h' }).");
  const delay =
    duration === undefined ? delayUntil(until) : toLongMilliseconds(duration, 'The "for" of postpone()');
  return { [OUTCOME]: true, name: 'requeued', delay: Math.max(MIN_POSTPONE_MS, delay), postponed: true };
}

function delayUntil(until: unknown): number {
  const time = types.isDate(until) ? until.getTime() : NaN;
  if (Number.isNaN(time))
    throw invalidOption('The "until" of postpone() is not a valid Date. Give one, as from new Date(text).');
  if (time - Date.now() > MAX_LONG_MS)
    throw invalidOption('The "until" of postpone() is more than 366 days away. Postpone it in steps.');
  return time - Date.now();
}

interface SlowDownOptions {
  /** How long to wait, unless `retryAfter` says. With neither, a second, doubling while they go on. At most an hour. */
  for?: Duration;
  /** HTTP's Retry-After header, as it came: seconds, a date, or nothing. */
  retryAfter?: string | number | Date | readonly string[] | null;
  /** Holds only the message's keys under keyed limits. If it has none, the reader is held. */
  perKey?: boolean;
}

/** The upstream asks for a rest. No instance starts a call of this reader or its pools until then. It uses no attempt. */
export function slowDown(options: SlowDownOptions = {}): Outcome {
  // `slowDown('5s')` would otherwise pass for no options.
  const given: SlowDownOptions = typeof options === 'object' ? { ...options } : { for: options };
  if (typeof given.for === 'string' && /^\s*[1-9][\d.]*\s*$/.test(given.for))
    throw invalidOption(
      'The "for" of slowDown() has no unit. Write one, as in "30s", or give a header as retryAfter.',
    );
  const fallback = given.for === undefined ? 0 : toMilliseconds(given.for, 'The "for" of slowDown()');
  const ms = parseRetryAfter(given.retryAfter, Date.now()) ?? (fallback || undefined);
  return { [OUTCOME]: true, name: 'requeued', slowDown: { ms, perKey: given.perKey === true } };
}

/** Discards the message for good. The reason is logged. */
export function drop(reason: string): Outcome {
  return { [OUTCOME]: true, name: 'dropped', reason: String(reason) };
}

/** Sets the message aside in the reader's dead topic, where it can be read and replayed. */
export function deadLetter(reason: string): Outcome {
  return { [OUTCOME]: true, name: 'deadLettered', reason: String(reason) };
}

/** For a body that is refused within the call, as by a pipe. It ends as one that `@Validate` refuses does. */
export function invalid(reason: string): Outcome & Answer {
  return { [OUTCOME]: true, name: 'deadLettered', reason, fault: 'invalid' };
}

export function isOutcome(value: unknown): value is Outcome {
  return typeof value === 'object' && value !== null && OUTCOME in value;
}

/** Whether it is one of the functions above, which a handler has returned in place of its result. */
export function isOutcomeMaker(value: unknown): value is () => Outcome {
  return (
    typeof value === 'function' &&
    ([requeue, postpone, slowDown, drop, deadLetter] as unknown[]).includes(value)
  );
}

/** A failure that trying again can't mend. The message skips its retries. */
export class PermanentError extends Error {
  override readonly name: string = 'PermanentError';

  static {
    Object.defineProperty(this.prototype, PERMANENT, { value: true });
  }
}

export function isPermanent(error: unknown): boolean {
  return typeof error === 'object' && error !== null && PERMANENT in error;
}
