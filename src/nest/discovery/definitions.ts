import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { checkOptions, nearest } from '../../check-options.js';
import { isTopic, messageIdOf } from '../../client/topic.js';
import { invalidOption } from '../../errors.js';
import { handlerSchema, type ReaderDefinition, type Route } from '../../reader/core/definition.js';
import { routeValueSchema } from '../../reader/policies/route.js';
import { retry } from '../../reader/policies/retry.js';
import { POLICIES } from '../../reader/policy-list.js';
import { discardOn } from '../../reader/core/options.js';
import { settingsOf } from '../../reader/core/policy.js';
import type { Declaration, Uses } from './declarations.js';
import { type AllOverrides, type Override, readOverride } from './overrides.js';
import { usesOf } from './policy-uses.js';
import { checkSettings } from '../settings-as-text.js';
import { timedSchema } from '../timed.js';

type Settings = z.output<typeof handlerSchema>;

/** Checks what was declared, and makes one definition of each reader. `overrides` is the module's `readers`. */
export function defineReaders(declarations: Declaration[], overrides: AllOverrides): ReaderDefinition[] {
  const readers = new Map<string, { settings: Settings; declarations: Declaration[]; override: Override }>();
  const declaredIds: string[] = [];
  for (const declaration of declarations) {
    const declared = checkSettings(
      `${declaration.owner}: @Handler`,
      handlerSchema,
      withTopicName(declaration.options),
    );
    const declaredId = idOf(declared);
    declaredIds.push(declaredId);
    const override = readOverride(declaredId, overrides[declaredId], handlerSchema);
    if (!override.enabled) continue;
    const settings = checkSettings(
      override.owner,
      handlerSchema,
      withTopicName({ ...declared, ...override.handler }),
    );
    const reader = readers.get(idOf(settings)) ?? { settings, declarations: [], override };
    if (reader.declarations[0]) checkSharing(reader.declarations[0], reader.settings, declaration, settings);
    reader.declarations.push(withTopicSchema(declaration, override));
    readers.set(idOf(settings), reader);
  }
  for (const id of Object.keys(overrides).filter((id) => !declaredIds.includes(id))) {
    throw invalidOption(
      `QueueReaderModule readers has "${id}", which no @Handler declares. ${suggest(id, declaredIds)}`,
    );
  }
  return [...readers.values()].map(({ settings, declarations, override }) =>
    define(settings, declarations, override),
  );
}

export function suggest(id: string, ids: string[]): string {
  const guess = nearest(id, ids);
  if (guess) return `Did you mean "${guess}"?`;
  return ids.length > 0 ? `The readers are: ${ids.join(', ')}.` : 'There are no readers.';
}

function topicIn(options: unknown): unknown {
  return (options as { topic?: unknown } | null | undefined)?.topic;
}

function withTopicName(options: unknown): unknown {
  const topic = topicIn(options);
  return isTopic(topic) ? { ...(options as object), topic: topic.name } : options;
}

/**
 * A typed topic stands in for a `@Validate` on the class, and its `id` for a `@Dedupe`. Another name in `readers`
 * keeps both.
 */
function withTopicSchema(declaration: Declaration, override: Override): Declaration {
  const { owner, options, uses } = declaration;
  const topic = [override.handler, options].map(topicIn).find(isTopic);
  if (!topic) return declaration;
  const implied: Uses = { Validate: [{ owner, options: { schema: topic.schema } }] };
  const key = (payload: unknown): string => messageIdOf(topic, payload);
  if (topic.id) implied.Dedupe = [{ owner, options: { key, window: topic.window } }];
  return { ...declaration, uses: { ...implied, ...uses } };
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
  if (settings.cluster !== others.cluster) {
    throw invalidOption(
      `${both}, in different clusters. A reader's id must be unique, so give each its own channel.`,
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

function define(settings: Settings, declarations: Declaration[], override: Override): ReaderDefinition {
  const id = idOf(settings);
  const methods = declarations.flatMap((declaration) =>
    declaration.methods.map((method) => ({ ...method, uses: { ...declaration.uses, ...method.uses } })),
  );
  // The method that takes the rest goes first: its policies also serve messages that have no route yet.
  methods.sort((a, b) => Math.sign(a.on.length) - Math.sign(b.on.length));

  const byPolicy = POLICIES.map((policy) => usesOf(policy, { id, settings, override, methods }));
  const routes = methods.map(({ owner, on, uses, invoke }, at): Route => {
    const policies = byPolicy.flatMap((byMethod) => byMethod[at]!);
    const [timed, twice] = uses.Timed ?? [];
    if (twice) throw invalidOption(`${twice.owner} has @Timed twice. Keep one.`);
    return {
      values: on.map((value) => checkOptions(`${owner}: @On`, routeValueSchema, value)),
      invoke,
      retry: settingsOf([{ policies }], retry)[0]!,
      policies,
      timed: timed && checkOptions(`${timed.owner}: @Timed`, timedSchema, timed.options),
    };
  });
  checkRoutes(settings, methods);
  const handler = declarations.map(({ owner }) => owner).join(', ');
  return {
    ...settings,
    id,
    handler,
    routes,
    whenUnrouted: discardOn(settings.channel, settings.whenUnrouted),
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
