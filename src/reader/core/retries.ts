// What becomes of a message that has failed, or asks to come back.
import { doublingDelay } from '../../doubling-delay.js';
import { messageWithCauses } from '../../thrown.js';
import { formatDuration } from '../../formats/duration.js';
import type { MessageContext } from './context.js';
import type { Delivery } from './delivery.js';
import { type Discard, discarded } from './options.js';
import { type Answer, isPermanent, type Outcome } from './outcomes.js';

const JITTER = 0.2;

export type Decide = (error: unknown, ctx: MessageContext) => Outcome | void | Promise<Outcome | void>;

export interface RetrySettings {
  /** Infinity, where only `for` is given. */
  maxAttempts: number;
  for?: number;
  delay: number;
  maxDelay: number;
  whenExhausted?: Discard;
  decide?: Decide;
}

export function retryDelay(
  { delay, maxDelay }: { delay: number; maxDelay: number },
  attempts: number,
): number {
  const doubled = doublingDelay(attempts, delay, maxDelay);
  return Math.min(maxDelay, Math.round(doubled * (1 + JITTER * (2 * Math.random() - 1))));
}

/** Whether a throw would exhaust the message. `now` is in Unix milliseconds, here and below. */
export function isLastAttempt(settings: RetrySettings, delivery: Delivery, now: number): boolean {
  return isAlone(delivery) && whyExhausted(settings, delivery, now) !== undefined;
}

export function whyExhausted(settings: RetrySettings, delivery: Delivery, now: number): string | undefined {
  const { spent, history } = delivery;
  if (spent >= settings.maxAttempts) return `on attempt ${spent} of ${settings.maxAttempts}`;
  const isOver = settings.for !== undefined && history.failedAt > 0 && now - history.failedAt >= settings.for;
  return isOver ? `on attempt ${spent}, over ${formatDuration(settings.for!)} after the first` : undefined;
}

/** An outcome as it stands once attempts are counted: a requeue gets its delay, or exhausts the message. */
export function afterOutcome(
  settings: RetrySettings,
  delivery: Delivery,
  outcome: Answer,
  now: number,
): Answer {
  if (outcome.name !== 'requeued' || outcome.slowDown || outcome.postponed) return outcome;
  if (delivery.call?.interrupted) return { ...delayed(settings, delivery, outcome), postponed: true };
  const why = whyExhausted(settings, delivery, now);
  if (!why) return delayed(settings, delivery, outcome);
  const reason = `${outcome.fault ? 'failed' : 'requeued'} ${why}`;
  return { ...outcome, name: discarded(settings.whenExhausted), reason, delay: undefined };
}

export function afterFailure(
  settings: RetrySettings,
  delivery: Delivery,
  { error, decided, own }: { error: unknown; decided?: Outcome; own: boolean },
  now: number,
): Answer {
  const failure: Answer = { name: 'requeued', ...decided, fault: 'failed', error };
  // Any one item may have made a batch throw, so none is given up on for an error that isn't its own.
  if (failure.name === 'requeued' && !own) return delayed(settings, delivery, failure);
  if (decided || !isPermanent(error)) return afterOutcome(settings, delivery, failure, now);
  return { ...failure, name: discarded(settings.whenExhausted), reason: messageWithCauses(error) };
}

function delayed(settings: RetrySettings, { spent }: Delivery, outcome: Answer): Answer {
  return { ...outcome, delay: outcome.delay ?? retryDelay(settings, spent) };
}

export function isAlone({ call }: Delivery): boolean {
  return call === undefined || call.deliveries.length === 1;
}
