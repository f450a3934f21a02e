import type { CanActivate, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Route } from '../../reader/core/definition.js';
import { isOutcome, PermanentError } from '../../reader/core/outcomes.js';
import { isHttpException } from './http-exception.js';
import { intercept, settled } from './interceptors.js';
import type { Parameter } from './parameter.js';
import { type ContextOf, invalidAfter, type Method, withPipes } from './pipes.js';

type Invoke = Route['invoke'];

/** What Nest's decorators and the module put around one method. */
export interface Enhancers {
  guards: CanActivate[];
  interceptors: NestInterceptor[];
  /** Undefined without pipes and parameter decorators. */
  parameters: Parameter[] | undefined;
  /** Gives what the exception filter that takes the error returns. Undefined without filters. */
  filter: ((error: unknown, context: ExecutionContext) => unknown) | undefined;
  contextOf: ContextOf;
}

/** Wraps the method in Nest's order, and only in the layers that it has. */
export function enhance(method: Method, enhancers: Enhancers): Invoke {
  const { guards, interceptors, parameters, filter, contextOf } = enhancers;
  const piped: Invoke = parameters ? withPipes(method, parameters, contextOf) : method;
  const intercepted: Invoke = (payload, ctx) =>
    settled(intercept(interceptors, contextOf(payload, ctx), () => piped(payload, ctx)));
  const guarded = guards.length > 0 ? withGuards(intercepted, enhancers) : intercepted;
  if (!filter && !parameters) return guarded;
  return async (payload, ctx) => {
    try {
      return await guarded(payload, ctx);
    } catch (error) {
      // Nest would take any filter that returns as having mended the failure, even one that only logs.
      const result = await settled(filter?.(error, contextOf(payload, ctx)));
      if (isOutcome(result) || (Array.isArray(result) && result.some(isOutcome))) return result;
      return invalidAfter(error);
    }
  };
}

function withGuards(next: Invoke, { guards, contextOf }: Enhancers): Invoke {
  const allows = async (guard: CanActivate, context: ExecutionContext): Promise<unknown> => {
    try {
      return await settled(guard.canActivate(context));
    } catch (cause) {
      if (!isHttpException(cause, [401, 403])) throw cause;
      throw new PermanentError(`A guard refused the message: ${cause.message}`, { cause });
    }
  };
  return async (payload, ctx) => {
    const context = contextOf(payload, ctx);
    for (const guard of guards) {
      if (!(await allows(guard, context))) throw new PermanentError('A guard refused the message');
    }
    return next(payload, ctx);
  };
}
