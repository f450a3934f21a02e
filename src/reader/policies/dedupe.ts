import { z } from 'zod';
import type { Lease } from '../../control/control.js';
import { duration } from '../../formats/duration.js';
import type { Cancel } from '../clock.js';
import type { Delivery, Step } from '../delivery.js';
import type { Host } from '../host.js';
import type { Answer } from '../outcomes.js';
import { keyOf, keySchema, type Scope, scopedKey } from './options.js';
import { retryDelay } from './retry.js';

/** How long a key stays taken after its instance dies. */
const LEASE_MS = 30_000;
const YEAR_MS = 366 * 24 * 3_600_000;
const TWIN_DELAYS = { delay: 1000, maxDelay: 600_000 };
const DUPLICATE: Answer = { name: 'skipped', reason: 'a duplicate' };

export const dedupeSchema = z.strictObject({
  /** What makes two messages the same. */
  key: keySchema,
  /** How long a finished key is remembered. */
  window: duration({ min: 1, max: YEAR_MS }),
});

export type DedupeOptions = z.input<typeof dedupeSchema>;
export type DedupeSettings = z.output<typeof dedupeSchema> & Scope;

export function dedupeStep(host: Host, settings: DedupeSettings, next: Step): Step {
  const { key, window } = settings;
  const leases = new Set<Lease>();
  const writes = new Set<Promise<void>>();
  let cancelRenewal: Cancel | undefined;

  const write = (writing: Promise<void>): void => {
    writes.add(writing);
    void writing.then(() => writes.delete(writing));
  };
  const renew = (): void => {
    for (const lease of leases) void lease.renew();
    cancelRenewal = leases.size > 0 ? host.clock.after(LEASE_MS / 3, renew) : undefined;
  };
  const hold = (delivery: Delivery, lease: Lease): void => {
    if (delivery.state !== 'unstarted') return write(lease.release());
    leases.add(lease);
    cancelRenewal ??= host.clock.after(LEASE_MS / 3, renew);
    delivery.onEnd(({ name, fault }) => {
      leases.delete(lease);
      // Even a message that nsqd has taken back leaves its mark: that is what stops its next delivery.
      write(name === 'finished' && !fault ? lease.finish(window) : lease.release());
    });
  };
  host.onStop(() => {
    cancelRenewal?.();
    return Promise.all(writes);
  });

  return (delivery) => {
    let name: string;
    try {
      name = scopedKey(settings, keyOf('@Dedupe', key, delivery.payload));
    } catch (error) {
      return host.fail(delivery, error);
    }
    const claiming = host.control.claim(host.id, name, LEASE_MS).then((claim) => {
      if (typeof claim === 'object') hold(delivery, claim);
      return claim;
    });
    host.resume(delivery, claiming, (claim) => {
      if (claim === 'finished') return host.answer(delivery, DUPLICATE);
      if (claim !== 'running') return next(delivery);
      const delay = retryDelay(TWIN_DELAYS, delivery.message.attempts);
      host.answer(delivery, { name: 'handedBack', reason: 'its twin is running', delay });
    });
  };
}
