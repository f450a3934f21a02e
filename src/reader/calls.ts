import { isObservable, lastValueFrom } from 'rxjs';
import { QueueReaderError } from '../errors.js';
import { formatDuration } from '../formats/duration.js';
import type { Timer } from '../telemetry/telemetry.js';
import type { Answers } from './answers.js';
import type { Clock } from './clock.js';
import { LazyBatchContext, LazyMessageContext, type ReaderScope } from './context.js';
import type { ReaderDefinition } from './definition.js';
import { Call, type Delivery, type Step } from './delivery.js';
import { isThenable, type Verdict } from './host.js';
import { FINISHED, isOutcome, isPermanent, type Outcome } from './outcomes.js';
import type { Throttle } from './throttle.js';

/** A reader's count of calls. It outlives a drain, as a call that was given up on does. */
export class Slots {
  /** Calls that have not settled. */
  running = 0;
  /** The part of `running` that is past its timeout. */
  stuck = 0;
  /** A slot was freed, or became stuck. */
  onChange = (): void => {};
}

export interface CallsParts {
  definition: ReaderDefinition;
  scope: ReaderScope;
  clock: Clock;
  throttle: Throttle;
  answers: Answers;
  /** One for each route. */
  timers: Timer[];
  lag: Timer;
  onVerdict(verdict: Verdict, delivery: Delivery): void;
  slots: Slots;
}

/** Calls the handler, and turns what comes back into outcomes. */
export class Calls {
  private unixTime = 0;
  private readAt = -Infinity;

  constructor(private readonly parts: CallsParts) {}

  /** A stuck call keeps its slot, but must not keep a probe from starting. */
  hasRoom(): boolean {
    const { definition, throttle, slots } = this.parts;
    return slots.running < definition.maxInFlight && slots.running - slots.stuck < throttle.calls;
  }

  readonly start: Step = (delivery) => {
    const call = this.begin([delivery]);
    this.invoke(call, delivery.payload, new LazyMessageContext(this.parts.scope, delivery));
  };

  readonly startBatch = (deliveries: Delivery[]): void => {
    const call = this.begin(deliveries);
    const payloads = deliveries.map(({ payload }) => payload);
    this.invoke(call, payloads, new LazyBatchContext(this.parts.scope, call));
  };

  timeOut(call: Call): void {
    const message = `The handler did not settle within its timeout of ${formatDuration(this.parts.definition.timeout)}`;
    const error = new QueueReaderError('HANDLER_TIMEOUT', message, { retryable: true });
    this.abandon(call, error);
    this.parts.answers.counts.timedOut += call.deliveries.length;
    this.fail(call, error);
  }

  /** Stops waiting for a call. Whatever it comes to is ignored. */
  abandon(call: Call, reason: Error): void {
    this.stopTimer(call);
    call.state = 'stuck';
    this.parts.slots.stuck += 1;
    call.abort(reason);
  }

  private begin(deliveries: Delivery[]): Call {
    const call = new Call(deliveries, this.parts.clock.now());
    const now = this.unixTimeAt(call.startedAt);
    for (const delivery of deliveries) {
      delivery.state = 'started';
      delivery.call = call;
      this.parts.lag.record(now - delivery.message.timestampMs);
    }
    this.parts.slots.running += 1;
    return call;
  }

  /** It counts whole milliseconds, so many calls can share one reading. */
  private unixTimeAt(now: number): number {
    if (now - this.readAt >= 1) [this.unixTime, this.readAt] = [Date.now(), now];
    return this.unixTime;
  }

  private invoke(call: Call, payload: unknown, ctx: LazyMessageContext | LazyBatchContext): void {
    let result: unknown;
    try {
      result = this.parts.definition.routes[call.deliveries[0]!.route]!.invoke(payload, ctx);
    } catch (error) {
      return this.threw(call, error);
    }
    if (isThenable(result)) this.follow(call, result);
    else this.returned(call, result);
  }

  private follow(call: Call, result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value) => this.returned(call, value),
      (error: unknown) => this.threw(call, error),
    );
  }

  private returned(call: Call, result: unknown): void {
    // Nest's HttpService and clients give Observables, which do nothing until they are subscribed to.
    if (result !== undefined && isObservable(result)) {
      return this.follow(call, lastValueFrom(result, { defaultValue: undefined }));
    }
    const { parts } = this;
    const { deliveries } = call;
    const first = deliveries[0]!;
    const each = parts.definition.routes[first.route]!.batch ? outcomesPerItem(result) : undefined;
    if (each && each.length !== deliveries.length) {
      const problem = `The handler returned ${each.length} outcomes for a batch of ${deliveries.length}.`;
      const fix = 'Return exactly one for each item, one for all, or nothing.';
      return this.threw(call, new QueueReaderError('HANDLER_FAILED', `${problem} ${fix}`));
    }
    if (this.settle(call)) {
      const outcome = isOutcome(result) ? result : FINISHED;
      if (each ? each.some(({ name }) => name === 'finished') : outcome.name === 'finished') {
        parts.onVerdict('success', first);
      }
      for (let at = 0; at < deliveries.length; at++)
        parts.answers.conclude(deliveries[at]!, each?.[at] ?? outcome);
    }
    parts.slots.onChange();
  }

  private threw(call: Call, error: unknown): void {
    if (this.settle(call)) this.fail(call, error);
    else this.parts.slots.onChange();
  }

  private fail(call: Call, error: unknown): void {
    const { parts } = this;
    // A call that we aborted for a lost message says nothing about the upstream.
    if (!isPermanent(error) && !call.deliveries.some(({ lost }) => lost)) {
      parts.onVerdict('failure', call.deliveries[0]!);
    }
    for (const delivery of call.deliveries) parts.answers.fail(delivery, error);
    parts.slots.onChange();
  }

  /** Frees the slot. False if the call's messages have been answered already. */
  private settle(call: Call): boolean {
    const awaited = call.state === 'running';
    call.state = 'settled';
    this.parts.slots.running -= 1;
    if (awaited) this.stopTimer(call);
    else this.parts.slots.stuck -= 1;
    return awaited;
  }

  private stopTimer(call: Call): void {
    this.parts.timers[call.deliveries[0]!.route]!.record(this.parts.clock.now() - call.startedAt);
  }
}

/** An array of other things, such as the rows that a query gave, is no list of outcomes. */
function outcomesPerItem(result: unknown): Outcome[] | undefined {
  if (!Array.isArray(result) || (result.length > 0 && !result.some(isOutcome))) return undefined;
  return Array.from(result, (item) => (isOutcome(item) ? item : FINISHED));
}
