import { z } from 'zod';
import type { DedupeLease } from '../../control/lease.js';
import { longDuration } from '../../formats/duration.js';
import type { Delivery } from '../core/delivery.js';
import { LEASE_MS, Leases } from '../core/leases.js';
import { isBlankKey, keyOf, keySchema, scopedKey } from '../core/options.js';
import type { Answer } from '../core/outcomes.js';
import { definePolicy } from '../core/policy.js';
import type { Admission, Postponement } from '../core/shapes.js';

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

/** A message holds its key's lease from admission. The lease only keeps a twin waiting, and is no part of any budget. */
export const dedupe = definePolicy({
  name: 'Dedupe',
  schema: dedupeSchema,
  create(settings, reader) {
    const { definition, control, log } = reader;
    const { key, window } = settings;
    const leases = new Leases<DedupeLease>(reader);
    const finish = (lease: DedupeLease): Promise<unknown> => lease.finish(window);

    const admit = (delivery: Delivery): Promise<Admission> | undefined => {
      const name = keyOf('@Dedupe', key, delivery.payload);
      if (isBlankKey(name)) return void log.write('warn', BLANK, delivery);
      return control.claim(definition.id, scopedKey(settings, name), LEASE_MS).then((claim): Admission => {
        if (claim === 'finished') return delivery.message.again ? undefined : DUPLICATE;
        return claim === 'running' ? TWIN : void leases.hold(delivery, claim);
      });
    };
    // Even a message that nsqd has taken back leaves its mark: that is what stops its next delivery.
    const deliveryEnded = (delivery: Delivery, { name, fault }: Answer): void =>
      leases.end(delivery, name === 'finished' && !fault ? finish : undefined);
    return {
      step: { admit },
      observer: { deliveryEnded },
      status: ({ features }) => void (features?.includes('dedupe') || features?.push('dedupe')),
      stop: () => leases.lastWrite,
    };
  },
});
