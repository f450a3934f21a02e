import { z } from 'zod';
import { isThenable } from '../core/callbacks.js';
import type { RouteValue } from '../core/definition.js';
import type { Delivery } from '../core/delivery.js';
import { discarded } from '../core/options.js';
import { definePolicy } from '../core/policy.js';
import type { Admission } from '../core/shapes.js';

const MAX_SHOWN = 64;

export const routeValueSchema = z.custom<RouteValue>(
  (value) => ['string', 'number', 'boolean', 'bigint'].includes(typeof value),
  "which is not a string, number or boolean. Write, for example, @On('created').",
);

/** A route without values takes the rest. */
export const route = definePolicy({
  name: 'Route',
  create(_, { definition: { routeBy, whenUnrouted, routes }, callbacks }) {
    if (routeBy === undefined) return undefined;
    const byValue = new Map<unknown, number>(routes.flatMap(({ values }, at) => values.map((v) => [v, at])));
    const rest = routes.findIndex(({ values }) => values.length === 0);
    const choose = (delivery: Delivery, value: unknown): Admission => {
      const chosen = byValue.get(value) ?? rest;
      if (chosen < 0) return { name: discarded(whenUnrouted), reason: `no @On method takes ${show(value)}` };
      delivery.route = chosen;
      return undefined;
    };
    const admit = (delivery: Delivery): Admission | Promise<Admission> => {
      const payload = delivery.payload as Record<string, unknown> | null | undefined;
      if (typeof routeBy === 'string') return choose(delivery, payload?.[routeBy]);
      const value = routeBy(payload as never);
      if (!isThenable(value)) return choose(delivery, value);
      return callbacks
        .withTimeout(delivery, 'The routeBy of @Handler', value)
        .then((settled) => choose(delivery, settled));
    };
    return { step: { admit } };
  },
});

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, MAX_SHOWN));
  return typeof value === 'object' && value !== null ? 'an object' : String(value).slice(0, MAX_SHOWN);
}
