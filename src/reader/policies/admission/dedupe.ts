import { z } from 'zod';
import type { Lease } from '../../../control/control.js';
import { duration } from '../../../formats/duration.js';
import type { Cancel } from '../../clock.js';
import type { Delivery } from '../../delivery.js';
import type { Answer } from '../../outcomes.js';
import { retryDelay } from '../failures/retry.js';
import { keyOf, keySchema, scopedKey } from '../options.js';
import { type Admission, definePolicy } from '../policy.js';

/** How long a key stays taken after its instance dies. */
const LEASE_MS = 30_000;
const YEAR_MS = 366 * 24 * 3_600_000;
/** The twin may be the message itself, whose instance has died. It must not wait long past that lease. */
const TWIN_DELAYS = { delay: 1000, maxDelay: LEASE_MS / 3 };
const DUPLICATE: Answer = { name: 'skipped', reason: 'a duplicate' };

const dedupeSchema = z.strictObject({
  /** What makes two messages the same. */
  key: keySchema,
  /** How long a finished key is remembered. */
  window: duration({ min: 1, max: YEAR_MS }),
});

export type DedupeOptions = z.input<typeof dedupeSchema>;

/** Its lease is held from admission, since it only keeps a twin waiting, and is no part of any budget. */
export const dedupe = definePolicy({
  name: 'Dedupe',
  schema: dedupeSchema,
  create(settings, { definition, clock, control, inFlight, note }) {
    const { key, window } = settings;
    const leases = note<Lease | undefined>();
    /** Those of calls that are past their timeout, whose deliveries have ended. */
    const outlasting = new Set<Lease>();
    let lastWrite: Promise<unknown> | undefined;
    let cancelRenewal: Cancel | undefined;

    const renew = (): void => {
      const held = [...inFlight.all().flatMap((delivery) => leases.get(delivery) ?? []), ...outlasting];
      for (const lease of held) void lease.renew();
      cancelRenewal = held.length > 0 ? clock.after(LEASE_MS / 3, renew) : undefined;
    };
    const hold = (delivery: Delivery, lease: Lease): void => {
      if (delivery.state !== 'unstarted') return void (lastWrite = lease.release());
      leases.set(delivery, lease);
      cancelRenewal ??= clock.after(LEASE_MS / 3, renew);
    };

    return {
      admit(delivery) {
        const name = scopedKey(settings, keyOf('@Dedupe', key, delivery.payload));
        return control.claim(definition.id, name, LEASE_MS).then((claim): Admission => {
          if (claim === 'finished') return delivery.message.again ? undefined : DUPLICATE;
          if (claim !== 'running') return void hold(delivery, claim);
          const delay = (): number => retryDelay(TWIN_DELAYS, delivery.message.attempts);
          return { name: 'postponed', reason: 'its twin is running', delay };
        });
      },
      ended(delivery, { name, fault }) {
        const { call } = delivery;
        const lease = leases.get(delivery);
        if (!lease) return;
        if (call?.state === 'stuck') {
          outlasting.add(lease);
          return call.onSettled(() => void (outlasting.delete(lease), (lastWrite = lease.release())));
        }
        // Even a message that nsqd has taken back leaves its mark: that is what stops its next delivery.
        lastWrite = name === 'finished' && !fault ? lease.finish(window) : lease.release();
      },
      status: ({ features }) => void (features?.includes('dedupe') || features?.push('dedupe')),
      stop() {
        cancelRenewal?.();
        return lastWrite;
      },
    };
  },
});
