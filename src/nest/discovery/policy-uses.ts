import { isDeepStrictEqual } from 'node:util';
import { checkSettings } from '../settings-as-text.js';
import { invalidOption, messageOf } from '../../errors.js';
import type { HandlerSettings, Policy, PolicyUse } from '../../reader/core/policy.js';
import type { Use, Uses } from './declarations.js';
import { layOver, optionName, type Override } from './overrides.js';

interface Reader {
  id: string;
  settings: HandlerSettings;
  override: Override;
  /** The decorators that hold for each method. */
  methods: { uses: Uses }[];
}

/** One policy's uses on each method. Methods that have one class's decorator get the same use, and so share its state. */
export function usesOf(policy: Policy, reader: Reader): PolicyUse[][] {
  const { name, schema } = policy;
  const { id, methods, override } = reader;
  if (!schema) return Array<PolicyUse[]>(methods.length).fill([{ policy, settings: {} }]);

  const laid = override.policies.get(name);
  const bare: Use[] = [{ owner: id, options: {} }];
  let declared = methods.map(({ uses }) => uses[name]);
  for (const uses of declared) {
    if (uses?.[1] && !policy.stacks) throw invalidOption(`${uses[0]!.owner} has @${name} twice. Keep one.`);
  }
  if (policy.wholeReader) declared = declared.fill(theOnly(policy, id, declared));
  const standsIn = laid !== undefined && declared.every((uses) => uses === undefined);
  declared = declared.map((uses) => uses ?? (policy.byDefault || standsIn ? bare : undefined));

  const parse = (uses: Use[]): PolicyUse[] => {
    // Where every method has them, their keys are the reader's.
    const route = declared.every((others) => others === uses) ? undefined : uses[0]!.owner;
    const owner =
      laid === undefined ? `${uses[0]!.owner}: @${name}` : `${override.owner}.${optionName(name)}`;
    const checked = optionsOf(policy, owner, uses, laid).map((options) =>
      checkSettings(owner, schema, options),
    );
    return complete(policy, owner, checked, reader).map((settings, place) => ({
      policy,
      settings: { ...settings, route, place },
    }));
  };
  const parsed = new Map([...new Set(declared)].map((uses) => [uses, uses ? parse(uses) : []]));
  return declared.map((uses) => parsed.get(uses)!);
}

function optionsOf(policy: Policy, owner: string, uses: Use[], laid: unknown): unknown[] {
  if (laid === false) {
    if (policy.optional || !policy.byDefault) return [];
    throw invalidOption(`${owner} is false, but every reader has this policy. Give it options instead.`);
  }
  if (policy.stacks && Array.isArray(laid)) {
    // A short list must not take away the limits that it doesn't mention.
    const unchanged = uses.slice(laid.length).map(({ options }) => options);
    return [...laid.map((each = {}, at) => layOver(uses[at]?.options, each)), ...unchanged];
  }
  if (laid !== undefined && uses.length > 1) {
    throw invalidOption(
      `${owner} is for ${uses.length} decorators. Give a list, with the options of each from the top down.`,
    );
  }
  const all = uses.map(({ options }) => (laid === undefined ? options : layOver(options, laid)));
  return all.filter((options) => options !== false || !policy.optional);
}

function complete(policy: Policy, owner: string, all: object[], reader: Reader): object[] {
  try {
    policy.checkStack?.(all);
    return all.map((settings) => policy.complete?.(settings, reader.settings) ?? settings);
  } catch (error) {
    throw invalidOption(`${owner} ${messageOf(error)}`);
  }
}

function theOnly({ name }: Policy, id: string, declared: (Use[] | undefined)[]): Use[] | undefined {
  const optionsIn = (uses: Use[] = []): unknown[] => uses.map(({ options }) => options);
  const [first, ...others] = declared.filter((uses) => uses !== undefined);
  const other = others.find((uses) => !isDeepStrictEqual(optionsIn(uses), optionsIn(first)));
  if (!other) return first;
  const fix = `It acts on the whole reader, so declare it once, on the class.`;
  throw invalidOption(
    `${first?.[0]?.owner} and ${other[0]?.owner} give ${id} different @${name} options. ${fix}`,
  );
}
