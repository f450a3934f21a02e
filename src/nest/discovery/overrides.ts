import { z } from 'zod';
import type { HandlerOptions } from '../../reader/core/definition.js';
import { POLICIES, type PolicyOptions } from '../../reader/policy-list.js';
import { checkSettings } from '../settings-as-text.js';

/** What the module's `readers` option can say of one reader. */
export type ReaderOverrides = Partial<HandlerOptions> &
  PolicyOptions & {
    /** With `false`, this application does not have the reader at all. */
    enabled?: boolean;
  };

/** By the id that `@Handler` declares. */
export type AllOverrides = Record<string, ReaderOverrides | undefined>;

export interface Override {
  owner: string;
  enabled: boolean;
  handler: object;
  /** By the policy's name. */
  policies: Map<string, unknown>;
}

export function optionName(policy: string): string {
  return policy[0]!.toLowerCase() + policy.slice(1);
}

/** Sorts the options by whose they are. Their values are checked once they are laid over the decorators'. */
export function readOverride(
  id: string,
  options: ReaderOverrides | undefined,
  handlerSchema: z.ZodObject,
): Override {
  const owner = `QueueReaderModule readers["${id}"]`;
  const policies = POLICIES.filter(({ schema }) => schema).map(({ name }) => name);
  const names = [...Object.keys(handlerSchema.shape), ...policies.map(optionName)];
  const anything = Object.fromEntries(names.map((name) => [name, z.unknown().optional()]));
  const schema = z.strictObject({ ...anything, enabled: z.boolean().default(true) });
  const { enabled, ...rest } = checkSettings(owner, schema, options ?? {});
  const given = defined(rest);
  return {
    owner,
    enabled,
    handler: Object.fromEntries(Object.entries(given).filter(([name]) => name in handlerSchema.shape)),
    policies: new Map(policies.map((name) => [name, given[optionName(name)]])),
  };
}

/** For options that `readOverride` has already checked. */
export function isLeftOut(options: ReaderOverrides | undefined): boolean {
  return /false/i.test(String(options?.enabled));
}

/** A setting that is missing from the configuration must not erase the decorator's. */
export function layOver(declared: unknown, override: unknown): unknown {
  if (typeof override !== 'object' || override === null || Array.isArray(override)) return override;
  return { ...(typeof declared === 'object' && declared), ...defined(override) };
}

/** One `readers` option laid over another, reader by reader. */
export function mergeReaders(under: AllOverrides, over: AllOverrides): AllOverrides {
  const merged = { ...under };
  for (const [id, options] of Object.entries(defined(over))) {
    merged[id] = layOver(under[id], options) as ReaderOverrides;
  }
  return merged;
}

function defined(options: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
