import type { Lease } from '../../control/lease.js';
import type { Delivery, HeldLease } from './delivery.js';
import type { PolicyContext } from './policy.js';
import type { Ticking } from './shapes.js';

/** How long a key stays taken after its instance dies. */
export const LEASE_MS = 30_000;
const RENEW_MS = LEASE_MS / 3;

/**
 * Keeps the keys that deliveries have taken, from their admission until their calls have settled. Each lease is kept on
 * its delivery: a map that every message passed through would keep ended ones from the young garbage collector.
 */
export class Leases<Own extends Lease> implements Ticking {
  /** A stop waits for it. Writes take effect in their order, so the last one is enough. */
  lastWrite: Promise<unknown> | undefined;
  /** Deliveries that have ended, and whose call runs on past its timeout. */
  private readonly overdue = new Set<Delivery>();
  private count = 0;

  constructor(private readonly reader: Pick<PolicyContext, 'clock' | 'inFlight' | 'scheduler'>) {}

  hold(delivery: Delivery, lease: Own): void {
    const { clock, scheduler } = this.reader;
    if (delivery.state !== 'unstarted') return void (this.lastWrite = lease.release());
    const renewedAt = clock.now();
    delivery.lease = { keeper: this, lease, renewedAt, lapsed: false, next: delivery.lease };
    if (this.count++ === 0) scheduler.tickAt(this, renewedAt + RENEW_MS);
  }

  /** Whether its lease once went unrenewed for too long, as when the process was frozen. */
  mayHaveLapsed(delivery: Delivery): boolean {
    const held = this.heldBy(delivery);
    return held !== undefined && (held.lapsed || this.reader.clock.now() - held.renewedAt > 2 * RENEW_MS);
  }

  /** The delivery has ended. `end` ends its lease, unless its call is still running, which releases it later. */
  end(delivery: Delivery, end: (lease: Own) => Promise<unknown> = release): void {
    const held = this.heldBy(delivery);
    if (!held) return;
    if (delivery.call?.state === 'stuck') {
      this.overdue.add(delivery);
      return delivery.call.onSettled(() => this.overdue.delete(delivery) && this.end(delivery));
    }
    this.count -= 1;
    this.lastWrite = end(held.lease as Own);
  }

  tick(now: number): void {
    for (const delivery of [...this.reader.inFlight.all(), ...this.overdue]) {
      const held = this.heldBy(delivery);
      if (!held) continue;
      held.lapsed = this.mayHaveLapsed(delivery);
      held.renewedAt = now;
      void held.lease.renew();
    }
    if (this.count > 0) this.reader.scheduler.tickAt(this, now + RENEW_MS);
  }

  private heldBy(delivery: Delivery): HeldLease | undefined {
    let held = delivery.lease;
    while (held && held.keeper !== this) held = held.next;
    return held;
  }
}

function release(lease: Lease): Promise<unknown> {
  return lease.release();
}
