import type { ReaderDefinition } from './core/definition.js';
import type { PolicyContext, PolicyUse } from './core/policy.js';
import type { RoutePart } from './scheduler/routes.js';
import type { KeyedLimit } from './scheduler/slow-down/slow-down.js';

/** Makes each route's policies. Routes that have one class's decorator get the same parts, and so share its state. */
export function createPolicies(
  context: PolicyContext,
  fairness: RoutePart | undefined,
): { byRoute: RoutePart[][]; keyed: KeyedLimit[][] } {
  const uses = usesOf(context.definition);
  const made = new Map(
    [...new Set(uses.flat())].map((use) => [
      use,
      isFair(use) ? fairness : use.policy.create?.(use.settings, context),
    ]),
  );
  const keyedOf = (use: PolicyUse): KeyedLimit[] => {
    const { route = '', place } = use.settings;
    const name = `${route}@${use.policy.name}${place}`;
    const limits = (made.get(use)?.limits ?? []).filter(({ partial }) => partial);
    return limits.flatMap(({ keyOf, pool }) => (keyOf ? { keyOf, pool, name } : []));
  };
  return {
    byRoute: uses.map((each) => each.flatMap((use) => made.get(use) ?? [])),
    keyed: uses.map((each) => {
      // A `slowDown` for one key is for the key of `@Fair` where no limit has one.
      const ofLimits = each.filter((use) => !isFair(use)).flatMap(keyedOf);
      return ofLimits.length > 0 ? ofLimits : each.flatMap(keyedOf);
    }),
  };
}

/** Whether the reader routinely sends messages back to wait in nsqd. */
export function postpones(definition: ReaderDefinition): boolean {
  return usesOf(definition).some((uses) => uses.some(({ policy, settings }) => policy.postpones?.(settings)));
}

function isFair({ policy }: PolicyUse): boolean {
  return policy.name === 'Fair';
}

function usesOf({ routes }: ReaderDefinition): PolicyUse[][] {
  return routes.map(({ policies }) => policies);
}
