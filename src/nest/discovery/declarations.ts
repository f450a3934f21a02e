import { invalidOption } from '../../errors.js';
import type { Route } from '../../reader/core/definition.js';
import type { Provided } from '../internals/providers.js';
import { type DecoratorName, type Mark, marksOf } from './metadata.js';

/** A decorator's options, and the class or method that it is on. */
export interface Use {
  owner: string;
  options: unknown;
}

/** By the decorator's name, from the top down. */
export type Uses = Partial<Record<string, Use[]>>;

/** One `@Handler`, with the methods that it calls. */
export interface Declaration extends Use {
  /** The decorators of its class. */
  uses: Uses;
  methods: {
    owner: string;
    on: unknown[];
    uses: Uses;
    invoke: Route['invoke'];
  }[];
}

type Method = Mark['method'];

/** What one provider declares: its handlers, and the other methods that it wants timed. */
export function readProvider(provided: Provided): {
  declarations: Declaration[];
  timed: Map<string | symbol, Use>;
} {
  const marks = marksOf(provided.prototype);
  const className = provided.prototype.constructor.name;
  const members = provided.prototype as Record<string | symbol, unknown>;
  const ownerOf = (method: Method): string =>
    method === undefined ? className : `${className}.${String(method)}`;
  const at = (method: Method, decorator?: DecoratorName): Mark[] =>
    marks.filter((mark) => mark.method === method && (decorator ?? mark.decorator) === mark.decorator);
  const usesAt = (method: Method): Uses => {
    const uses: Uses = {};
    for (const { decorator, options } of at(method)) {
      if (decorator === 'Handler' || decorator === 'On') continue;
      (uses[decorator] ??= []).unshift({ owner: ownerOf(method), options });
    }
    return uses;
  };
  const isMethod = (name: string | symbol): boolean =>
    typeof (provided.instance as typeof members | undefined)?.[name] === 'function' ||
    typeof members[name] === 'function';

  const handlers = marks.filter(({ decorator }) => decorator === 'Handler');
  const routers = handlers.filter(
    ({ options }) => (options as { routeBy?: unknown } | undefined)?.routeBy !== undefined,
  );
  const onMethods = [
    ...new Set(marks.filter(({ decorator }) => decorator === 'On').map(({ method }) => method)),
  ];
  const looseOns = onMethods.filter((method) => method !== undefined && at(method, 'Handler').length === 0);
  const classUses = usesAt(undefined);
  const called = new Set<Method>();

  const declarations = handlers.map((handler): Declaration => {
    const main = handler.method ?? 'handle';
    const routes = routers.includes(handler) ? looseOns.filter((method) => method !== main) : [];
    const owner = ownerOf(handler.method);
    if (!isMethod(main) && routes.length === 0) {
      const fix = routers.includes(handler)
        ? ', or methods with @On(value)'
        : ', or put @Handler on the method to call';
      throw invalidOption(
        `${owner} has @Handler and no method named "handle". Add handle(payload, ctx)${fix}.`,
      );
    }
    const methods = [...(isMethod(main) ? [main] : []), ...routes].map((method) => {
      called.add(method);
      const on = [...at(method, 'On'), ...(method === main ? at(undefined, 'On') : [])].map(
        ({ options }) => options,
      );
      return { owner: ownerOf(method), on, uses: usesAt(method), invoke: provided.invoker(method!) };
    });
    return { owner, options: handler.options, uses: classUses, methods };
  });

  const timed = new Map<string | symbol, Use>();
  for (const { decorator, method, options } of marks) {
    if (method === undefined ? handlers.length > 0 : called.has(method)) continue;
    if (decorator === 'Timed' && method !== undefined) {
      if (!(method in members)) {
        throw invalidOption(
          `${ownerOf(method)} has @Timed, and is a property, so nothing would be timed. Make it a method.`,
        );
      }
      timed.set(method, { owner: ownerOf(method), options });
    } else if (decorator === 'On') {
      throw invalidOption(
        `${ownerOf(method)} has @On, and no @Handler of its class has routeBy. Add, for example, routeBy: 'type'.`,
      );
    } else {
      const fix = 'Add @Handler({ topic, channel }), or move the decorator to a handler.';
      throw invalidOption(`${ownerOf(method)} has @${decorator}, but it is not a handler. ${fix}`);
    }
  }
  return { declarations, timed };
}
