import type { Delivery } from './delivery.js';
import type { PolicyContext } from './policy.js';
import type { Ticking } from './shapes.js';

/** How long a key stays taken after its instance dies. */
export const LEASE_MS = 30_000;
const RENEW_MS = LEASE_MS / 3;

interface Renewable {
  renew(): Promise<unknown>;
  release(): Promise<unknown>;
}

/** Keeps the keys that deliveries have taken, from their admission until their calls have settled. */
export class Leases<Lease extends Renewable> implements Ticking {
  /** A stop waits for it. Writes take effect in their order, so the last one is enough. */
  lastWrite: Promise<unknown> | undefined;
  /** Includes the leases of calls that are past their timeout, whose deliveries have ended. */
  private readonly held = new Map<Delivery, { lease: Lease; renewedAt: number; lapsed?: true }>();

  constructor(private readonly reader: Pick<PolicyContext, 'clock' | 'scheduler'>) {}

  hold(delivery: Delivery, lease: Lease): void {
    const { clock, scheduler } = this.reader;
    if (delivery.state !== 'unstarted') this.lastWrite = lease.release();
    else if (this.held.set(delivery, { lease, renewedAt: clock.now() }).size === 1)
      scheduler.tickAt(this, clock.now() + RENEW_MS);
  }

  /** Whether its lease once went unrenewed for too long, as when the process was frozen. */
  mayHaveLapsed(delivery: Delivery): boolean {
    const held = this.held.get(delivery);
    return held !== undefined && (held.lapsed ?? this.reader.clock.now() - held.renewedAt > 2 * RENEW_MS);
  }

  /** The delivery has ended. `end` ends its lease, unless its call is still running, which releases it later. */
  end(delivery: Delivery, end: (lease: Lease) => Promise<unknown> = release): void {
    const { call } = delivery;
    const lease = this.held.get(delivery)?.lease;
    if (!lease) return;
    if (call?.state === 'stuck') return call.onSettled(() => this.end(delivery));
    this.held.delete(delivery);
    this.lastWrite = end(lease);
  }

  tick(now: number): void {
    for (const [delivery, held] of this.held) {
      if (this.mayHaveLapsed(delivery)) held.lapsed = true;
      held.renewedAt = now;
      void held.lease.renew();
    }
    if (this.held.size > 0) this.reader.scheduler.tickAt(this, now + RENEW_MS);
  }
}

function release(lease: Renewable): Promise<unknown> {
  return lease.release();
}
