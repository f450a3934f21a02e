import { z } from 'zod';
import type { Step } from '../delivery.js';
import type { Host } from '../host.js';
import { type Discard, discarded } from './options.js';

export type RouteValue = string | number | boolean | bigint;
type RouteBy = string | ((payload: never) => unknown);

const MAX_SHOWN = 64;

export const routeBySchema = z.custom<RouteBy>(
  (value) => typeof value === 'function' || (typeof value === 'string' && value !== ''),
  'which is neither the name of a field nor a function of the payload.',
);

export const routeValueSchema = z.custom<RouteValue>(
  (value) => ['string', 'number', 'boolean', 'bigint'].includes(typeof value),
  "which is not a string, number or boolean. Write, for example, @On('created').",
);

/** A route without values takes the rest. */
export function routeStep(
  host: Host,
  options: { routeBy?: RouteBy; whenUnrouted: Discard },
  routes: { values: RouteValue[] }[],
  next: Step,
): Step {
  const { routeBy, whenUnrouted } = options;
  if (routeBy === undefined) {
    return (delivery) => {
      delivery.route = 0;
      next(delivery);
    };
  }
  const byValue = new Map<unknown, number>(routes.flatMap(({ values }, at) => values.map((v) => [v, at])));
  const rest = routes.findIndex(({ values }) => values.length === 0);
  return (delivery) => {
    let value: unknown;
    try {
      const payload = delivery.payload as Record<string, unknown> | null | undefined;
      value = typeof routeBy === 'string' ? payload?.[routeBy] : routeBy(payload as never);
    } catch (error) {
      // Routing comes before validation, so a throw here means a body of the wrong shape.
      const reason = 'routeBy threw on this body';
      return host.answer(delivery, { name: discarded(whenUnrouted), reason, fault: 'invalid', error });
    }
    delivery.route = byValue.get(value) ?? rest;
    if (delivery.route >= 0) return next(delivery);
    host.answer(delivery, { name: discarded(whenUnrouted), reason: `no @On method takes ${show(value)}` });
  };
}

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, MAX_SHOWN));
  return typeof value === 'object' && value !== null ? 'an object' : String(value).slice(0, MAX_SHOWN);
}
