import { inspect } from 'node:util';
import type { ExecutionContext, HttpException } from '@nestjs/common';
import { describeIssues } from '../../formats/schema.js';
import type { BatchContext, MessageContext } from '../../reader/core/context.js';
import type { Route } from '../../reader/core/definition.js';
import { invalid, type Outcome } from '../../reader/core/outcomes.js';
import {
  Failure,
  isReordered,
  pendingIn,
  type Result,
  resultsOf,
} from '../../reader/scheduler/calls/results.js';
import { isHttpException } from './http-exception.js';
import type { Parameter } from './parameter.js';
import { isValidationPipe } from './validation-pipes.js';

export type Method = (...args: unknown[]) => unknown;
export type ContextOf = (payload: unknown, ctx: unknown) => ExecutionContext;
type Transform = (payload: unknown, ctx: MessageContext | BatchContext) => Promise<unknown[]>;

const ONE_LINE = { breakLength: Infinity, compact: true };

/** Interceptors and filters see a pipe's own exception, so it is told from the handler's by this alone. */
const refusals = new WeakSet<HttpException>();

/** `parameters` are in order. Any that it leaves out, and the one after its last, get the context. */
export function withPipes(method: Method, parameters: Parameter[], contextOf: ContextOf): Route['invoke'] {
  const count = Math.max((parameters.at(-1)?.index ?? 0) + 2, 2);
  const steps = parameters.map(({ index, read, pipes, metadata }) => ({
    index,
    read,
    // Nest's validation pipes pass over a custom parameter, which in HTTP is not the client's data. Here it is.
    pipes: pipes.map((pipe) => ({
      pipe,
      told: isValidationPipe(pipe) ? { ...metadata, type: 'body' as const } : metadata,
    })),
  }));
  const transform: Transform = async (payload, ctx) => {
    const args = Array<unknown>(count).fill(ctx);
    for (const { index, read, pipes } of steps) {
      let value = read ? await read(payload, contextOf(payload, ctx)) : payload;
      for (const { pipe, told } of pipes) value = await pipe.transform(value, told);
      args[index] = value;
    }
    return args;
  };
  return async (payload, ctx) => {
    let args: unknown[];
    try {
      args = await transform(payload, ctx);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      if ('messages' in ctx) return withoutRefused(method, transform, payload as unknown[], ctx);
      refusals.add(error);
      throw error;
    }
    return 'messages' in ctx ? callBatch(method, args, ctx.messages.length) : method(...args);
  };
}

/** The outcome of a message that a pipe refused. Any other error is thrown again. */
export function invalidAfter(error: unknown): Outcome {
  if (refusals.has(error as HttpException)) return invalidBy(error as HttpException);
  throw error;
}

/** Tries the items of a refused batch one by one, and calls the handler with those that pass. */
async function withoutRefused(
  method: Method,
  transform: Transform,
  items: unknown[],
  ctx: BatchContext,
): Promise<unknown> {
  const { messages, signal, log } = ctx;
  const refused: (Outcome | undefined)[] = [];
  for (const [at, item] of items.entries()) {
    try {
      await transform([item], { messages: [messages[at]!], signal, log });
      refused.push(undefined);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refused.push(invalidBy(error));
    }
  }
  const passed = (_: unknown, at: number): boolean => !refused[at];
  const rest = items.filter(passed);
  if (rest.length === 0) return refused;
  const args = await transform(rest, { messages: messages.filter(passed), signal, log });
  const results = orThrow(resultsOf(await callBatch(method, args, rest.length), rest, rest));
  let next = 0;
  return refused.map((outcome) => outcome ?? (Array.isArray(results) ? results[next++] : results));
}

/** A pipe may hand the handler a copy of the items, and then the reader can't see that they were moved. */
async function callBatch(method: Method, args: unknown[], count: number): Promise<unknown> {
  const lists = args.filter((arg): arg is unknown[] => Array.isArray(arg) && arg.length === count);
  const before = lists.map((list) => [...list]);
  let value = method(...args);
  for (let pending; (pending = pendingIn(value, count));) value = await pending;
  const moved = lists.findIndex((list, at) => isReordered(before[at]!, list));
  if (moved >= 0) orThrow(resultsOf(value, lists[moved]!, before[moved]!));
  return value;
}

function orThrow(results: Result | Result[]): Outcome | Result[] {
  if (results instanceof Failure) throw results.error;
  return results;
}

function isRefusal(error: unknown): error is HttpException {
  return isHttpException(error, [400, 422]);
}

function invalidBy(error: HttpException): Outcome {
  const { message = error.message } = Object(error.getResponse()) as { message?: unknown };
  const issues = [message]
    .flat()
    .map((issue) => ({ message: typeof issue === 'string' ? issue : inspect(issue, ONE_LINE) }));
  return invalid(`invalid body: ${describeIssues(issues)}`);
}
