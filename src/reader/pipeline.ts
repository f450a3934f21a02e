import type { Calls } from './calls.js';
import type { ReaderDefinition, Route } from './definition.js';
import type { Step } from './delivery.js';
import { Gate } from './gate.js';
import type { Host } from './host.js';
import { applyBackoff } from './policies/backoff.js';
import { batchStep } from './policies/batch.js';
import { applyBreaker } from './policies/breaker.js';
import { decodeStep } from './policies/decode.js';
import { dedupeStep } from './policies/dedupe.js';
import { fatalStep } from './policies/fatal.js';
import { filterStep } from './policies/filter.js';
import { discardOn } from './policies/options.js';
import { pacesIntake, type RateLimitSettings } from './policies/rate-limit.js';
import { Pacer } from './policies/rate-limit-pacer.js';
import { WindowLimit } from './policies/rate-limit-window.js';
import { routeStep } from './policies/route.js';
import type { Toggle } from './policies/toggle.js';
import { validateStep } from './policies/validate.js';

/**
 * Chains the steps that this reader really has: toggle, decode, route, validate, filter, dedupe, rate
 * limit, batch, handler. Each step needs the one after it, so they are built last to first.
 */
export function buildPipeline(host: Host, definition: ReaderDefinition, toggle: Toggle, calls: Calls): Step {
  const { routes, backoff, breaker } = definition;
  if (backoff) applyBackoff(host, backoff);
  if (breaker) applyBreaker(host, breaker);

  const gate = (isOpen: () => boolean, next: Step): Step => {
    const made = new Gate(isOpen, next);
    host.onRoom(() => made.release());
    return made.enter;
  };
  const perRoute = <Settings>(
    settingsOf: (route: Route) => Settings | undefined,
    build: (host: Host, settings: Settings, next: Step) => Step,
    next: Step,
  ): Step => {
    const all = routes.map(settingsOf);
    const built = new Map([...new Set(all)].map((each) => [each, each ? build(host, each, next) : next]));
    return byRoute(all.map((settings) => built.get(settings)!));
  };

  let step = byRoute(
    routes.map(({ batch }) =>
      batch ? batchStep(host, batch, calls.startBatch) : gate(() => calls.hasRoom(), calls.start),
    ),
  );
  step = perRoute((route) => route.rateLimit, rateLimitStep, step);
  step = perRoute((route) => route.dedupe, dedupeStep, step);
  step = perRoute((route) => route.filter, filterStep, step);
  step = perRoute((route) => route.validate, validateStep, step);
  step = routeStep(host, definition, routes, step);
  step = decodeStep(host, definition.decode, definition.whenUndecodable, step);
  if (!requeuesRoutinely(definition)) {
    const maxAttempts = Math.max(...routes.map(({ retry }) => retry.maxAttempts));
    step = fatalStep(host, maxAttempts, discardOn(definition.channel), step);
  }
  // While intake is stopped, what still arrives takes no lease and no token.
  step = gate(() => host.throttle.calls > 0, step);
  return toggle.step(step);
}

function byRoute(steps: Step[]): Step {
  return new Set(steps).size === 1 ? steps[0]! : (delivery) => steps[delivery.route]!(delivery);
}

function rateLimitStep(host: Host, settings: RateLimitSettings, next: Step): Step {
  return new (pacesIntake(settings) ? Pacer : WindowLimit)(host, settings, next).step;
}

function requeuesRoutinely({ toggle, routes }: ReaderDefinition): boolean {
  const postpones = (limit: RateLimitSettings): boolean =>
    !pacesIntake(limit) && limit.whenLimited !== 'drop';
  return (
    toggle.whenDisabled === 'requeue' || routes.some(({ rateLimit }) => rateLimit && postpones(rateLimit))
  );
}
