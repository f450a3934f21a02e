import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { checkOptions, nearest } from '../check-options.js';
import { invalidOption } from '../errors.js';
import {
  type HandlerOptions,
  handlerSchema,
  type ReaderDefinition,
  type Route,
} from '../reader/definition.js';
import { backoffSchema } from '../reader/policies/backoff.js';
import { batchSchema } from '../reader/policies/batch.js';
import { breakerSchema } from '../reader/policies/breaker.js';
import { dedupeSchema } from '../reader/policies/dedupe.js';
import { filterSchema } from '../reader/policies/filter.js';
import { discardOn, type Scope } from '../reader/policies/options.js';
import { rateLimitSchema } from '../reader/policies/rate-limit.js';
import { retrySchema } from '../reader/policies/retry.js';
import { routeValueSchema } from '../reader/policies/route.js';
import { toggleSchema } from '../reader/policies/toggle.js';
import { validateSchema } from '../reader/policies/validate.js';
import type { Declaration, Use, Uses } from './declarations.js';
import type { DecoratorName } from './metadata.js';
import { timedSchema } from './timed.js';

type Settings = z.output<typeof handlerSchema>;
type Overrides = Record<string, Partial<HandlerOptions>>;

/** Checks what was declared, and makes one definition of each reader. `overrides` is the module's `readers`. */
export function defineReaders(declarations: Declaration[], overrides: Overrides): ReaderDefinition[] {
  const readers = new Map<string, { settings: Settings; declarations: Declaration[] }>();
  const declaredIds: string[] = [];
  for (const declaration of declarations) {
    const declared = checkOptions(`${declaration.owner}: @Handler`, handlerSchema, declaration.options);
    const declaredId = idOf(declared);
    declaredIds.push(declaredId);
    const given = Object.entries(overrides[declaredId] ?? {}).filter(([, value]) => value !== undefined);
    const owner = `QueueReaderModule readers["${declaredId}"]`;
    const settings = checkOptions(owner, handlerSchema, { ...declared, ...Object.fromEntries(given) });
    const reader = readers.get(idOf(settings)) ?? { settings, declarations: [] };
    if (reader.declarations[0]) checkSharing(reader.declarations[0], reader.settings, declaration, settings);
    reader.declarations.push(declaration);
    readers.set(idOf(settings), reader);
  }
  for (const id of Object.keys(overrides).filter((id) => !declaredIds.includes(id))) {
    throw invalidOption(
      `QueueReaderModule readers has "${id}", which no @Handler declares. ${suggest(id, declaredIds)}`,
    );
  }
  return [...readers.values()].map((reader) => define(reader.settings, reader.declarations));
}

export function suggest(id: string, ids: string[]): string {
  const guess = nearest(id, ids);
  if (guess) return `Did you mean "${guess}"?`;
  return ids.length > 0 ? `The readers are: ${ids.join(', ')}.` : 'There are no readers.';
}

function idOf({ topic, channel }: Settings): string {
  return `${topic}/${channel}`;
}

function checkSharing(first: Declaration, settings: Settings, second: Declaration, others: Settings): void {
  const both = `${first.owner} and ${second.owner} both handle ${idOf(settings)}`;
  if (first.owner === second.owner) {
    throw invalidOption(
      `${first.owner} handles ${idOf(settings)} twice. List it in the providers of one module only.`,
    );
  }
  if (settings.routeBy === undefined || others.routeBy === undefined) {
    const fix =
      'Give each its own channel, so that both get every message, or share them out with routeBy and @On.';
    throw invalidOption(`${both}. ${fix}`);
  }
  if (!isDeepStrictEqual(settings, others)) {
    throw invalidOption(
      `${both}, with different @Handler options. Put the options in one constant, and give it to both.`,
    );
  }
}

function define(settings: Settings, declarations: Declaration[]): ReaderDefinition {
  const id = idOf(settings);
  const { channel } = settings;
  const methods = declarations.flatMap((declaration) =>
    declaration.methods.map((method) => ({ ...method, uses: { ...declaration.uses, ...method.uses } })),
  );
  // The method that takes the rest goes first: its policies also serve messages that have no route yet.
  methods.sort((a, b) => Math.sign(a.on.length) - Math.sign(b.on.length));

  const parse = <Schema extends z.ZodType>(name: DecoratorName, schema: Schema, use: Use): z.output<Schema> =>
    checkOptions(`${use.owner}: @${name}`, schema, use.options);
  const optional = <Schema extends z.ZodType>(name: DecoratorName, schema: Schema, uses: Uses) =>
    uses[name] && parse(name, schema, uses[name]);
  const defaults: Use = { owner: id, options: {} };

  const readerWide = (name: DecoratorName): Use | undefined => {
    const [first, ...others] = methods.flatMap(({ uses }) => uses[name] ?? []);
    const other = others.find(({ options }) => !isDeepStrictEqual(options, first?.options));
    if (!other) return first;
    const fix = `It acts on the whole reader, so declare it once, on the class.`;
    throw invalidOption(`${first?.owner} and ${other.owner} give ${id} different @${name} options. ${fix}`);
  };

  // Methods that have one class's decorator share its keys. Where that is all of them, they are the reader's.
  const scoped = <Settings extends object>(name: DecoratorName, schema: z.ZodType<Settings>) => {
    const byUse = new Map<Use | undefined, Settings & Scope>();
    for (const use of new Set(methods.flatMap(({ uses }) => uses[name] ?? []))) {
      const route = methods.every(({ uses }) => uses[name] === use) ? undefined : use.owner;
      byUse.set(use, { ...parse(name, schema, use), route });
    }
    return byUse;
  };
  const limits = scoped('RateLimit', rateLimitSchema);
  const dedupes = scoped('Dedupe', dedupeSchema);

  const routes = methods.map(({ owner, on, uses, invoke }): Route => {
    const retry = parse('Retry', retrySchema, uses.Retry ?? defaults);
    const validate = optional('Validate', validateSchema, uses);
    const batch = optional('Batch', batchSchema, uses);
    if (batch && batch.size > settings.maxInFlight) {
      const problem = `@Batch size is ${batch.size}, so a batch would never fill: maxInFlight is ${settings.maxInFlight}`;
      throw invalidOption(
        `${uses.Batch?.owner}: ${problem}. Raise maxInFlight in @Handler, or lower the size.`,
      );
    }
    return {
      values: on.map((value) => parse('On', routeValueSchema, { owner, options: value })),
      invoke,
      retry: { ...retry, whenExhausted: discardOn(channel, retry.whenExhausted) },
      validate: validate && { ...validate, whenInvalid: discardOn(channel, validate.whenInvalid) },
      filter: optional('Filter', filterSchema, uses),
      dedupe: dedupes.get(uses.Dedupe),
      rateLimit: limits.get(uses.RateLimit),
      batch,
      timed: optional('Timed', timedSchema, uses),
    };
  });
  checkRoutes(settings, methods);

  const backoff = readerWide('Backoff') ?? defaults;
  const whenInvalid = new Set(routes.map(({ validate }) => validate?.whenInvalid ?? discardOn(channel)));
  return {
    ...settings,
    id,
    handler: declarations.map(({ owner }) => owner).join(', '),
    routes,
    whenUnrouted: discardOn(channel, settings.whenUnrouted),
    whenUndecodable: whenInvalid.has('deadLetter') ? 'deadLetter' : 'drop',
    toggle: parse('Toggle', toggleSchema, readerWide('Toggle') ?? defaults),
    backoff: backoff.options === false ? undefined : parse('Backoff', backoffSchema, backoff),
    breaker: optional('CircuitBreaker', breakerSchema, { CircuitBreaker: readerWide('CircuitBreaker') }),
  };
}

function checkRoutes(settings: Settings, methods: { owner: string; on: unknown[] }[]): void {
  const { routeBy, decode } = settings;
  const REST = Symbol('rest');
  const takers = new Map<unknown, string>();
  for (const { owner, on } of methods) {
    if (on.length > 0 && routeBy === undefined) {
      throw invalidOption(
        `${owner} has @On, and its @Handler has no routeBy. Add, for example, routeBy: 'type'.`,
      );
    }
    if (typeof routeBy === 'string' && (decode === 'text' || decode === 'buffer')) {
      throw invalidOption(
        `${owner}: @Handler routeBy names a field, and decode '${decode}' gives none. Make routeBy a function.`,
      );
    }
    for (const value of on.length > 0 ? on : [REST]) {
      const what = value === REST ? 'the messages that no @On takes' : `@On(${String(value)})`;
      const taker = takers.get(value);
      if (taker)
        throw invalidOption(`${taker} and ${owner} both take ${what} of ${idOf(settings)}. Keep one.`);
      takers.set(value, owner);
    }
  }
}
