import { AsyncResource } from 'node:async_hooks';
import type { LogContext } from '../../../telemetry/logs/nestjs-pino.js';
import { findSentry } from '../../../telemetry/sentry.js';
import { isTracing, withSpan } from '../../../tracing/opentelemetry.js';
import { CallSpan } from '../../../tracing/spans.js';
import type { ReaderDefinition } from '../../core/definition.js';
import type { Call, Delivery } from '../../core/delivery.js';

type LogFields = Record<string, unknown>;

// Without this, each resource would be tracked by the garbage collector wherever a `destroy` hook is set.
const UNTRACKED = { requireManualDestroy: true };
const SPARES = 64;

/** The current async context, as it is now. Since Node 24, `enterWith` is forgotten when a scope is left. */
export const currentContext = (): AsyncResource => new AsyncResource('queuereader', UNTRACKED);

// A resource inherits from where it is made, so empty ones are made in the context that loaded this file.
// Entering that costs more than making one, so they are made many at a time.
const EMPTY = currentContext();
const spares: AsyncResource[] = [];

function makeSpares(): void {
  while (spares.length < SPARES) spares.push(currentContext());
}

function emptyContext(): AsyncResource {
  if (spares.length === 0) EMPTY.runInAsyncScope(makeSpares);
  return spares.pop()!;
}

/** Gives each message an async context of its own, and fills it for the libraries that the application uses. */
export class AsyncContexts {
  constructor(
    private readonly definition: ReaderDefinition,
    private readonly logContext: LogContext | undefined,
  ) {}

  /** Where all the user's code runs that is about this delivery. */
  of(delivery: Delivery): AsyncResource {
    return (delivery.context ??= this.open(this.logContext && this.fieldsOf([delivery], false)));
  }

  /** Undefined if the call can go on in the context of its one message. Begins the call's span. */
  forCall(call: Call, isBatch: boolean): AsyncResource | undefined {
    const traced = isTracing();
    if (!traced && !isBatch) return undefined;
    const { deliveries } = call;
    const fields = this.fieldsOf(deliveries, isBatch);
    const outer = isBatch ? this.open(fields) : currentContext();
    const context = traced ? this.trace(call, isBatch, outer, fields) : outer;
    for (const delivery of deliveries) delivery.context = context;
    return context;
  }

  private trace(call: Call, isBatch: boolean, outer: AsyncResource, fields: LogFields): AsyncResource {
    const messages = call.deliveries.map(({ message: { id, attempts, body }, traceparent }) => {
      return { id, attempts, size: body.length, traceparent };
    });
    return outer.runInAsyncScope(() => {
      const { span, logFields } = (call.span = new CallSpan(this.definition, messages, isBatch));
      return withSpan(span, () => this.withLogFields({ ...fields, ...logFields }));
    });
  }

  private open(fields: LogFields | undefined): AsyncResource {
    const sentry = findSentry();
    return sentry || (fields && this.logContext) ? this.openFor(sentry, fields) : emptyContext();
  }

  private openFor(sentry: ReturnType<typeof findSentry>, fields: LogFields | undefined): AsyncResource {
    const fill = (): AsyncResource => this.withLogFields(fields);
    return emptyContext().runInAsyncScope(() => (sentry ? sentry.withIsolationScope(fill) : fill()));
  }

  private withLogFields(fields: LogFields | undefined): AsyncResource {
    return fields && this.logContext ? this.logContext(fields, currentContext) : currentContext();
  }

  private fieldsOf(deliveries: Delivery[], isBatch: boolean): LogFields {
    const reader = this.definition.id;
    const { id, attempts } = deliveries[0]!.message;
    return isBatch ? { reader, batch: deliveries.length } : { reader, id, attempts };
  }
}
