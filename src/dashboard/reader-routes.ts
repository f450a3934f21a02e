// Switching, throttling and retiring readers. Each request says what its page showed, and fails if that has changed.
import { z } from 'zod';
import { MAX_RAMP_MS, MIN_RAMP_MS } from '../control/throttles/ramp-key.js';
import { parseConcurrency, parseRate } from '../control/throttles/value.js';
import { duration } from '../formats/duration.js';
import { describeToggle, type Disobeying, type Fleet } from '../operations/fleet/fleet.js';
import { type DisablePlan, requireShown } from '../operations/fleet/switch.js';
import type { Unthrottled } from '../operations/fleet/throttling.js';
import { Outdated } from '../operations/report.js';
import { retireReaders, setScalesToZero } from '../operations/roster/retire.js';
import { HttpError } from '../server/daemon/http/http-request.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Audit, Change } from './audit.js';
import { readForm } from './requests.js';

const MAX_NAMED = 5;

const named = z.object({ name: z.string(), reason: z.string().optional() });
export const timeLimit = duration({ needsUnit: true, min: 1000, max: 365 * 24 * 3_600_000 });
const toggles = z.array(
  z.object({ key: z.string(), at: z.number().optional(), until: z.number().optional() }),
);
const planSchema = z.object({
  sharedWith: z.array(z.string()),
  dropping: z.array(z.string()),
  existing: toggles,
});
const disableSchema = named.extend({ duration: timeLimit.optional(), shown: planSchema.optional() });
const enableSchema = named.extend({
  ramp: duration({ needsUnit: true, min: MIN_RAMP_MS, max: MAX_RAMP_MS }).optional(),
  shown: toggles.optional(),
});
const liftSchema = named.extend({ shown: z.string().nullish() });
const throttleSchema = liftSchema.extend({
  duration: timeLimit.nullish(),
  rate: parsed(parseRate, 'which is not a rate above 0. Write, for example, 50/s or 600/m.'),
  concurrency: parsed(parseConcurrency, 'which is not a whole number above 0.'),
});
const retireSchema = named.extend({ scalesToZero: z.boolean().optional() });

export function readerRoutes(fleet: () => Fleet, audit: Audit): Routes {
  return {
    'GET /ui/disable': (request) => fleet().planDisable(request.required('name')),
    async 'POST /ui/disable'(request) {
      const { name, duration: forMs, reason, shown } = await readForm(request, disableSchema);
      const { sharedWith, warnings } = await fleet().disable(name, {
        ...{ forMs, reason, by: audit.actorOf(request.incoming) },
        replace: shown !== undefined,
        confirm: shown && ((plan) => requireSamePlan(plan, shown)),
      });
      audit.record(request.incoming, changeOf('disable', name));
      return { message: [...describeShared(sharedWith, 'disables'), ...warnings].join(' ') };
    },
    async 'POST /ui/enable'(request) {
      const { name, ramp: rampMs, shown } = await readForm(request, enableSchema);
      const by = audit.actorOf(request.incoming);
      const { stillDisabled, disobeying, sharedWith } = await fleet().enable(name, { by, rampMs, shown });
      audit.record(request.incoming, changeOf('enable', name));
      const lines = stillDisabled.map(
        ({ reader, by }) => `${reader} is still ${describeToggle(by, reader).replace(/[.!?]?$/, '.')}`,
      );
      return {
        message: [
          ...describeShared(sharedWith, 'enables'),
          ...some(lines),
          ...describeDisobeying(disobeying),
        ].join(' '),
      };
    },
    async 'POST /ui/throttle'(request) {
      const { name, duration: forMs, reason, shown, ...value } = await readForm(request, throttleSchema);
      if (!value.rate && !value.concurrency)
        throw new HttpError(400, 'Fill in "Rate", "Calls at once" or both.');
      const by = audit.actorOf(request.incoming);
      const { disobeying } = await fleet().throttle(name, value, { forMs, reason, by, shown });
      audit.record(request.incoming, changeOf('throttle', name));
      return { message: describeDisobeying(disobeying).join(' ') };
    },
    async 'POST /ui/unthrottle'(request) {
      const { name, shown } = await readForm(request, liftSchema);
      const lifted = await fleet().unthrottle(name, { by: audit.actorOf(request.incoming), shown });
      if (lifted.deleted.length === 0) throw new Outdated(`${name} has no throttle of its own.`);
      audit.record(request.incoming, changeOf('unthrottle', name));
      return { message: describeStillThrottled(lifted) };
    },
    async 'POST /ui/end-ramp'(request) {
      const { name } = await readForm(request, named);
      const ended = await fleet().endRamp(name, { by: audit.actorOf(request.incoming) });
      if (ended.deleted.length === 0) throw new Outdated(`${name} has no ramp of its own.`);
      audit.record(request.incoming, changeOf('unthrottle', name));
      return { message: describeStillThrottled(ended) };
    },
    async 'POST /ui/retire'(request) {
      const { name, reason, scalesToZero } = await readForm(request, retireSchema);
      const actor = { by: audit.actorOf(request.incoming), reason };
      if (scalesToZero === undefined) await retireReaders(fleet(), name, actor);
      else await setScalesToZero(fleet(), name, scalesToZero, actor);
      audit.record(request.incoming, changeOf(scalesToZero === undefined ? 'retire' : 'scale', name));
      return {};
    },
  };
}

function requireSamePlan(plan: DisablePlan, shown: z.output<typeof planSchema>): void {
  requireShown(plan.existing, shown.existing);
  const dropping = plan.dropping.find((id) => !shown.dropping.includes(id));
  if (dropping) throw new Outdated(`By now, ${dropping} would drop its messages.`);
  const sharing = plan.sharedWith.find((id) => !shown.sharedWith.includes(id));
  if (sharing) throw new Outdated(`By now, ${sharing} follows the same key.`);
}

function parsed<Value>(parse: (text: string) => Value | undefined, fix: string) {
  return z
    .string()
    .refine((text) => parse(text) !== undefined, fix)
    .transform(parse)
    .optional();
}

function some(lines: string[]): string[] {
  return lines.length > MAX_NAMED
    ? [...lines.slice(0, MAX_NAMED), `So are ${lines.length - MAX_NAMED} more.`]
    : lines;
}

function describeShared(readers: string[], verb: string): string[] {
  return readers.length > 0 ? [`Its key also ${verb} ${readers.join(', ')}.`] : [];
}

function describeStillThrottled({ stillThrottled }: Unthrottled): string {
  const lines = stillThrottled.map(
    ({ reader, name, value }) =>
      `${reader} is still slowed by ${name === reader ? 'its' : `${name}'s`} ${value ? 'throttle' : 'ramp'}.`,
  );
  return some(lines).join(' ');
}

function describeDisobeying(instances: Disobeying[]): string[] {
  return instances.map(({ id, why }) => `${id} ${why}, so it runs at full speed.`);
}

function changeOf(verb: string, name: string): Change {
  const [topic = '', channel] = name.split('/');
  return channel
    ? { action: `${verb}_reader`, topic, channel }
    : { action: `${verb}_service`, topic: '', service: name };
}
