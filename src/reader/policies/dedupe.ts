import { z } from 'zod';
import type { Lease } from '../../control/dedupe/lease.js';
import { longDuration } from '../../formats/duration.js';
import type { Delivery } from '../core/delivery.js';
import { isBlankKey, keyOf, keySchema, scopedKey } from '../core/options.js';
import type { Answer } from '../core/outcomes.js';
import { definePolicy } from '../core/policy.js';
import type { Admission, Postponement, Ticking } from '../core/shapes.js';

/** How long a key stays taken after its instance dies. */
const LEASE_MS = 30_000;
/** The twin may be the message itself, whose instance has died. It must not wait long past that lease. */
const TWIN: Postponement = { name: 'postponed', reason: 'its twin is running', maxDelay: LEASE_MS / 3 };
const DUPLICATE: Answer = { name: 'skipped', reason: 'a duplicate', tally: 'duplicates' };
const BLANK =
  'The key of @Dedupe is blank, which identifies nothing, so the message is handled without dedupe';

const dedupeSchema = z.strictObject({
  /** What makes two messages the same. */
  key: keySchema,
  /** How long a finished key is remembered. */
  window: longDuration({ min: 1 }),
});

export type DedupeOptions = z.input<typeof dedupeSchema>;

/** Its lease is held from admission, since it only keeps a twin waiting, and is no part of any budget. */
export const dedupe = definePolicy({
  name: 'Dedupe',
  schema: dedupeSchema,
  create(settings, { definition, clock, control, log, scheduler }) {
    const { key, window } = settings;
    /** It also has those of calls that are past their timeout, whose deliveries have ended. */
    const leases = new Map<Delivery, Lease>();
    let lastWrite: Promise<unknown> | undefined;

    const renewal: Ticking = {
      tick(now) {
        for (const lease of leases.values()) void lease.renew();
        if (leases.size > 0) scheduler.tickAt(renewal, now + LEASE_MS / 3);
      },
    };
    const hold = (delivery: Delivery, lease: Lease): void => {
      if (delivery.state !== 'unstarted') return void (lastWrite = lease.release());
      if (leases.set(delivery, lease).size === 1) scheduler.tickAt(renewal, clock.now() + LEASE_MS / 3);
    };
    const admit = (delivery: Delivery): Promise<Admission> | undefined => {
      const name = keyOf('@Dedupe', key, delivery.payload);
      if (isBlankKey(name)) return void log.write('warn', BLANK, delivery);
      return control.claim(definition.id, scopedKey(settings, name), LEASE_MS).then((claim): Admission => {
        if (claim === 'finished') return delivery.message.again ? undefined : DUPLICATE;
        return claim === 'running' ? TWIN : void hold(delivery, claim);
      });
    };
    const deliveryEnded = (delivery: Delivery, { name, fault }: Answer): void => {
      const { call } = delivery;
      const lease = leases.get(delivery);
      if (!lease) return;
      if (call?.state === 'stuck')
        return call.onSettled(() => void (leases.delete(delivery), (lastWrite = lease.release())));
      leases.delete(delivery);
      // Even a message that nsqd has taken back leaves its mark: that is what stops its next delivery.
      lastWrite = name === 'finished' && !fault ? lease.finish(window) : lease.release();
    };
    return {
      step: { admit },
      observer: { deliveryEnded },
      status: ({ features }) => void (features?.includes('dedupe') || features?.push('dedupe')),
      stop: () => lastWrite,
    };
  },
});
