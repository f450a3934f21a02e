import type { Timer } from '../../../telemetry/telemetry.js';
import { timeoutError } from '../../core/callbacks.js';
import { LazyBatchContext, LazyMessageContext, type OnFailure } from '../../core/context.js';
import { Call, type Delivery, type Verdict } from '../../core/delivery.js';
import { FINISHED, isOutcome, isPermanent } from '../../core/outcomes.js';
import type { Common } from '../common.js';
import type { Gates } from '../gates.js';
import type { Answers } from './answers.js';
import { type AsyncContexts, currentContext } from './async-contexts.js';
import { RecentLag } from './lag.js';
import { Failure, pendingIn, type Result, resultOf, resultsOf, thrown } from './results.js';

interface CallsParts extends Common {
  answers: Answers;
  gates: Gates;
  /** One for each route. */
  durations: Timer[];
  lag: Timer;
  contexts: AsyncContexts;
  onFailure: OnFailure | undefined;
}

/** Calls the handler, and turns what comes back into outcomes. */
export class Calls {
  /** When a call last ended, on the reader's clock. */
  endedAt = 0;
  readonly recentLag = new RecentLag();
  private unixTime = 0;
  private readAt = -Infinity;

  constructor(private readonly parts: CallsParts) {}

  hasRoom(): boolean {
    return this.parts.callCounts.running < this.parts.definition.maxInFlight;
  }

  /** A call with one message is started in that message's async context. */
  start(call: Call): void {
    const { contexts, inFlight, lag, routes, callCounts } = this.parts;
    const { deliveries } = call;
    call.sequence = callCounts.started++;
    const now = this.unixTimeAt(call.startedAt);
    for (const delivery of deliveries) {
      delivery.state = 'started';
      delivery.call = call;
      const { timestampMs, attempts } = delivery.message;
      // A message that was asked to wait is late only from when it was due.
      const lagMs = now - Math.max(timestampMs, delivery.history.dueAt);
      lag.record(lagMs);
      this.recentLag.add(lagMs, attempts, call.startedAt);
    }
    callCounts.running += 1;
    inFlight.started += deliveries.length;

    const isBatch = routes.all[deliveries[0]!.route]!.batch !== undefined;
    const context = contexts.forCall(call, isBatch);
    if (context) context.runInAsyncScope(this.invoke, undefined, call, isBatch);
    else this.invoke(call, isBatch);
  }

  /** A callback threw before the handler was called. It counts as a call that did. */
  failBeforeCall(delivery: Delivery, error: unknown): void {
    const call = new Call([delivery], this.parts.clock.now());
    call.state = 'settled';
    call.sequence = this.parts.callCounts.started++;
    call.endedAt = call.startedAt;
    delivery.state = 'started';
    this.keepContext(call);
    this.conclude(call, thrown(error));
  }

  timeOut(call: Call): void {
    const error = timeoutError('The handler', this.parts.definition.timeout);
    this.abandon(call, error);
    this.parts.answers.counts.timedOut += call.deliveries.length;
    this.conclude(call, new Failure(error));
  }

  /** Stops waiting for a call. Whatever it comes to is ignored. */
  abandon(call: Call, reason: Error): void {
    this.stopTimer(call);
    call.span?.fail(reason);
    call.state = 'stuck';
    this.parts.callCounts.stuck += 1;
    this.parts.callCounts.outlive(call);
    call.abort(reason);
  }

  /** `Date.now` counts whole milliseconds, so many calls can share one reading. */
  private unixTimeAt(now: number): number {
    if (now - this.readAt >= 1) [this.unixTime, this.readAt] = [Date.now(), now];
    return this.unixTime;
  }

  private readonly invoke = (call: Call, isBatch: boolean): void => {
    const { definition, scope } = this.parts;
    const first = call.deliveries[0]!;
    const { invoke } = definition.routes[first.route]!;
    const items = isBatch ? payloadsOf(call) : undefined;
    let value: unknown;
    try {
      value = items
        ? invoke(items, new LazyBatchContext(scope, call))
        : invoke(first.payload, new LazyMessageContext(scope, first));
    } catch (error) {
      this.keepContext(call);
      return this.settle(call, thrown(error));
    }
    this.keepContext(call);
    this.returned(call, value, items);
  };

  /** So that `onFailure` and `decide` see what the user's code has entered. */
  private keepContext({ deliveries }: Call): void {
    const { definition, onFailure } = this.parts;
    if (!onFailure && !definition.routes[deliveries[0]!.route]!.retry.decide) return;
    const context = currentContext();
    for (const delivery of deliveries) delivery.context = context;
  }

  /** `items` is the array that a batch's handler was given. */
  private returned(call: Call, value: unknown, items: unknown[] | undefined): void {
    if (value === undefined) return this.settle(call, FINISHED);
    let results: Result | Result[];
    try {
      const pending = value instanceof Promise ? value : pendingIn(value, items ? call.deliveries.length : 0);
      if (pending) {
        return void Promise.resolve(pending).then(
          (settled) => this.returned(call, settled, items),
          (error: unknown) => this.settle(call, thrown(error)),
        );
      }
      results = items ? resultsOf(value, items, payloadsOf(call)) : resultOf(value);
    } catch (error) {
      // The value has a getter or a proxy that throws.
      results = new Failure(error);
    }
    this.settle(call, results);
  }

  /** Frees the call's slots. Its messages have been answered already if it was past its timeout. */
  private settle(call: Call, results: Result | Result[]): void {
    const { callCounts, clock, gates } = this.parts;
    const awaited = call.state === 'running';
    call.state = 'settled';
    callCounts.running -= 1;
    if (awaited) {
      this.stopTimer(call);
    } else {
      call.endedAt = clock.now();
      callCounts.stuck -= 1;
    }
    if (call.slots) gates.release(call);
    call.settled?.();
    if (awaited) this.conclude(call, results);
    else callCounts.onChange();
  }

  private conclude(call: Call, results: Result | Result[]): void {
    const { answers, callCounts, routes } = this.parts;
    const { deliveries } = call;
    const each = Array.isArray(results) ? results : undefined;
    const verdict = results === FINISHED ? 'success' : judge(call, each ?? [results as Result]);
    if (verdict === 'success') call.span?.end();
    // Policies hear before nsqd does, so intake falls before a slot is freed.
    for (const observer of routes.all[deliveries[0]!.route]!.observers) observer.callEnded(call, verdict);
    for (let at = 0; at < deliveries.length; at++) {
      const result = each ? each[at]! : (results as Result);
      if (result instanceof Failure)
        this.fail(deliveries[at]!, result.error, each !== undefined || deliveries.length === 1);
      else answers.conclude(deliveries[at]!, result);
    }
    callCounts.onChange();
  }

  /** `own` says that the error is this message's, and not that of a whole batch. */
  private fail(delivery: Delivery, error: unknown, own: boolean): void {
    const { answers, contexts, onFailure, scope, log } = this.parts;
    // A timeout comes from the sweep, outside the message's context.
    contexts.of(delivery).runInAsyncScope(() => {
      // Nothing waits for `onFailure`.
      if (onFailure) {
        new Promise((resolve) => resolve(onFailure(error, new LazyMessageContext(scope, delivery)))).catch(
          (cause: unknown) => log.write('error', 'onFailure threw', delivery, { error: cause }),
        );
      }
      answers.fail(delivery, error, own);
    });
  }

  private stopTimer(call: Call): void {
    this.endedAt = call.endedAt = this.parts.clock.now();
    const ms = this.endedAt - call.startedAt;
    this.parts.durations[call.deliveries[0]!.route]!.record(ms);
    this.parts.callCounts.time(call, ms);
  }
}

function payloadsOf({ deliveries }: Call): unknown[] {
  return deliveries.map(({ payload }) => payload);
}

/** Gives the call's verdict. Also notes a `slowDown` on the call, and ends the span of a call that did not succeed. */
function judge(call: Call, results: Result[]): Verdict {
  const outcomes = results.filter(isOutcome);
  const failures = results.filter((result) => result instanceof Failure);
  call.slowedDown = outcomes.some(({ slowDown }) => slowDown?.perKey === false);
  if (outcomes.some(({ name }) => name === 'finished')) return 'success';
  if (failures[0]) call.span?.fail(failures[0].error);
  else call.span?.end();
  // A call that we aborted for a lost message or slot says nothing about the upstream.
  const isLost = call.interrupted || call.deliveries.some(({ lost }) => lost);
  return !isLost && failures.some(({ error }) => !isPermanent(error)) ? 'failure' : 'neutral';
}
