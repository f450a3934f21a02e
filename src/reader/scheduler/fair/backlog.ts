import type { Delivery } from '../../core/delivery.js';
import type { Tenant } from '../../core/tenant.js';
import type { Common } from '../common.js';
import type { Intake } from '../intake.js';

/** A tenant is heavy with so many messages in one backlog, or so many refusals in a row for one key. */
const HEAVY = 20;
/** A heavy tenant also has this part of the heaviest one's messages, so that a trickle beside a long flood is not moved. */
const LEAST_PART = 1 / 4;
/** Moving a message takes about as long as handling it at this rate, so a faster channel is left alone. */
const FAST_PER_SECOND = 5000;
/** The channel has stalled when it has been full for so many ticks, and its backlog is over when it has not. */
const TICKS = 2;
/** A stall is taken to go on for this long, so that a flood keeps moving once it does. */
const STALL_MS = 1000;
/** Refusals further apart than this are no streak. */
export const STREAK_MS = 5000;
/** nsqd's own limit on a connection may be lower than the reader's ceiling. */
const SURELY_FULL = 1000;

interface BacklogParts extends Common {
  intake: Intake;
}

/** nsqd has no peek. So this watches the front of the reader's own channel, to see who keeps the rest waiting. */
export class Backlog {
  /** Deliveries from the channel that are not on their way to a lane. */
  held = 0;
  private arrivals = 0;
  private number = 0;
  private ticks = { full: 0, slack: 0 };
  private stalledAt = -Infinity;

  constructor(private readonly parts: BacklogParts) {}

  count(tenant: Tenant): void {
    if (tenant.backlog !== this.number) tenant.arrivals = tenant.held;
    tenant.backlog = this.number;
    tenant.arrivals += 1;
    this.arrivals += 1;
  }

  /** Whether the tenant has been counted in the backlog that there is now. */
  counts({ backlog }: Tenant): boolean {
    return backlog === this.number;
  }

  /** Whether a message of this tenant that stays would keep others waiting. */
  isInTheWay({ heavyUntil, waiting }: Tenant, now: number): boolean {
    return now < heavyUntil && (waiting >= 2 || now - this.stalledAt < STALL_MS);
  }

  /** A limit has no room here for the delivery's key. Says whether that happens in bulk. */
  isRefusedInBulk({ tenant, message }: Delivery, key: string, now: number): boolean {
    const { refusals, heavyUntil } = tenant!;
    const goesOn = refusals.key === key && (message.lane !== undefined || now - refusals.at < STREAK_MS);
    Object.assign(refusals, { key, count: goesOn ? refusals.count + 1 : 1, at: now });
    return (
      refusals.count >= HEAVY || (key === tenant!.key && (message.lane !== undefined || now < heavyUntil))
    );
  }

  /** Gives the deliveries of heavy tenants, if they have stalled the channel. `ms` is the time since the last tick. */
  tick(now: number, ms: number): Delivery[] {
    const { inFlight, intake, link } = this.parts;
    const { ticks, held, arrivals } = this;
    const isBacklogged = link.saturated === true && !intake.closed;
    const isSlow = arrivals < (FAST_PER_SECOND * ms) / 1000;
    this.arrivals = 0;
    ticks.slack = isBacklogged ? 0 : ticks.slack + 1;
    ticks.full =
      isBacklogged && isSlow && held >= Math.min(SURELY_FULL, intake.ceiling / 2) ? ticks.full + 1 : 0;
    if (ticks.slack >= TICKS || held === 0) this.number += 1;
    if (ticks.full < TICKS) return [];

    this.stalledAt = now;
    const front = inFlight
      .all()
      .filter(({ line, tenant, message, replayed }) => line && tenant && !message.lane && !replayed);
    const sizeOf = ({ tenant }: Delivery): number =>
      Math.max(tenant!.held, tenant!.backlog === this.number ? tenant!.arrivals : 0);
    const largest = front.reduce((most, each) => Math.max(most, sizeOf(each)), 0);
    const least = Math.max(HEAVY, largest * LEAST_PART);
    return front.filter((each) => sizeOf(each) >= least || now < each.tenant!.heavyUntil);
  }
}
