import { Injectable } from '@nestjs/common';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Payload, Topic } from '../client/topic.js';
import type { Duration } from '../formats/duration.js';
import type { HandlerOptions } from '../reader/core/definition.js';
import type { BackoffOptions } from '../reader/policies/backoff/backoff.js';
import type { BatchOptions } from '../reader/policies/batch.js';
import type { CircuitBreakerOptions } from '../reader/policies/breaker.js';
import type { ConcurrencyOptions } from '../reader/policies/concurrency/concurrency.js';
import type { MaxAgeOptions } from '../reader/policies/max-age.js';
import type { DebounceOptions } from '../reader/policies/debounce/debounce.js';
import type { DedupeOptions } from '../reader/policies/dedupe.js';
import type { FairOptions } from '../reader/policies/fair.js';
import type { Predicate } from '../reader/policies/filter.js';
import type { RateLimitOptions } from '../reader/policies/rate-limit/rate-limit.js';
import type { RetryOptions } from '../reader/policies/retry.js';
import type { RouteValue } from '../reader/core/definition.js';
import type { ToggleOptions } from '../reader/policies/toggle.js';
import type { ValidateOptions } from '../reader/policies/validate.js';
import { isInjectable } from './internals/class-metadata.js';
import { addMark, type DecoratorName } from './discovery/metadata.js';
import { type TimedOptions, timedMethod } from './timed.js';

type Decorator = ClassDecorator & MethodDecorator;

/** `unknown` if the function takes the payload or an array of it. Otherwise the compiler shows this text. */
type Takes<Method, Payload> = Method extends (payload: infer Parameter, ...rest: never[]) => unknown
  ? [Payload] extends [Parameter]
    ? unknown
    : Payload[] extends Parameter
      ? unknown
      : { "The handler's parameter does not fit the schema's output, which is": Payload }
  : unknown;

type HandleOf<Class> = Class extends { prototype: { handle: infer Method } } ? Method : unknown;

interface ValidateDecorator<Payload> {
  <Class extends abstract new (...args: never[]) => object>(
    target: Class & Takes<HandleOf<Class>, Payload>,
  ): void;
  <Method>(
    target: object,
    method: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & Takes<Method, Payload>,
  ): void;
}

function marking(
  decorator: DecoratorName,
  options: unknown,
): (target: object, method?: string | symbol) => void {
  return (target, method) => addMark(target, { decorator, method, options });
}

/** Declares a reader: on a class, whose `handle` it calls, or on a method of any provider. */
export function Handler<Of extends Topic>(
  options: HandlerOptions & { topic: Of; routeBy?: undefined },
): ValidateDecorator<Payload<Of>>;
export function Handler(options: HandlerOptions): Decorator;
export function Handler(options: HandlerOptions): Decorator {
  return (target: object, method?: string | symbol): void => {
    marking('Handler', options)(target, method);
    if (typeof target === 'function' && !isInjectable(target)) Injectable()(target);
  };
}

/** With `routeBy`, picks the method for one kind of message. */
export function On(value: RouteValue): Decorator {
  return marking('On', value);
}

/** Checks each message with zod or any Standard Schema. The handler gets the parsed output. */
export function Validate<Schema extends StandardSchemaV1>(
  schema: Schema,
  options?: ValidateOptions,
): ValidateDecorator<StandardSchemaV1.InferOutput<Schema>> {
  return marking('Validate', { ...options, schema });
}

/** Finishes, without calling the handler, each message for which the predicate is false. */
export function Filter(predicate: Predicate): Decorator {
  return marking('Filter', { predicate });
}

/** Names the handler's timer. On any other method of a provider, times that method. */
export function Timed(name?: string, options?: TimedOptions): Decorator {
  return (target: object, method?: string | symbol, descriptor?: PropertyDescriptor): void => {
    marking('Timed', { ...options, name })(target, method);
    if (method !== undefined && typeof descriptor?.value === 'function') {
      descriptor.value = timedMethod(method, descriptor.value as () => unknown);
    }
  };
}

/** Says what the reader does while Redis disables it. Every reader has a toggle, with or without this. */
export function Toggle(options: ToggleOptions = {}): Decorator {
  return marking('Toggle', options);
}

/** One budget for all instances, through Redis. */
export function RateLimit(options: RateLimitOptions): Decorator {
  return marking('RateLimit', options);
}

/** At most so many calls at once, for all instances together or for each key. `'auto'` finds the number. */
export function Concurrency(options: ConcurrencyOptions): Decorator {
  return marking('Concurrency', options);
}

/** While there is a backlog, keys share the reader's calls, so that one's flood delays no other. */
export function Fair(options: FairOptions): Decorator {
  return marking('Fair', options);
}

/** Does not handle a message that was published longer ago than this. */
export function MaxAge(age: Duration, options?: MaxAgeOptions): Decorator {
  return marking('MaxAge', { ...options, age });
}

/** Skips a message whose key this reader has finished within the window, on any instance. */
export function Dedupe(options: DedupeOptions): Decorator {
  return marking('Dedupe', options);
}

/** Makes one call of a burst of messages for one key, with the newest. An older one never runs after it. */
export function Debounce(options: DebounceOptions): Decorator {
  return marking('Debounce', options);
}

/** Says what becomes of a message that fails. Every reader retries, with or without this. */
export function Retry(options: RetryOptions = {}): Decorator {
  return marking('Retry', options);
}

/** Has the whole reader wait when many messages fail in a row. It is on unless it is given `false`. */
export function Backoff(options: BackoffOptions | false = {}): Decorator {
  return marking('Backoff', options);
}

/** Stops intake while too large a share of the calls fail. */
export function CircuitBreaker(options: CircuitBreakerOptions = {}): Decorator {
  return marking('CircuitBreaker', options);
}

/** Calls the handler with an array of payloads and a `BatchContext`. */
export function Batch(options: BatchOptions): Decorator {
  return marking('Batch', options);
}
