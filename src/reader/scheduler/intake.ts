import type { Delivery } from '../core/delivery.js';
import type { Answer } from '../core/outcomes.js';
import type { Capacity, Limit, Wait } from '../core/shapes.js';
import type { Common } from './common.js';

/** Beyond those in calls, the reader takes the messages that its limits let through in this time. */
const LOOKAHEAD_MS = 2000;

/** Works out how many messages the reader may have, from the capacities of its limits. Nothing else sets intake. */
export class Intake {
  ceiling = 0;
  /** Set while no call may start. */
  closed: Wait | undefined = undefined;
  /** Since when, on the reader's clock, calls have been stopped or kept to probes. */
  heldSince: number | undefined = undefined;
  /** What the reader takes beyond its ceiling, only to look at. */
  peek = 0;
  /** The lowest that any limit allows of each. */
  private lookahead = Infinity;
  private cap = 0;
  /** Intake for messages that turn out to need no call, as behind a filter. Each of those adds one. */
  private spare = 0;

  constructor(private readonly parts: Common) {}

  /** Whether a limit lets fewer messages through than the reader could hold. */
  get isBound(): boolean {
    return this.lookahead < this.parts.maxInFlight;
  }

  /** `waiting` is how many messages wait for limits that hold for all. */
  follow(limits: Limit[], waiting: number): void {
    let probing = false;
    this.closed = undefined;
    this.lookahead = this.cap = Infinity;
    for (const limit of limits) {
      const capacity = limit.active ? limit.capacity?.() : undefined;
      if (!capacity) continue;
      this.closed ??= capacity.closed;
      probing ||= capacity.probing === true;
      this.cap = Math.min(this.cap, capOf(capacity));
      this.lookahead = Math.min(this.lookahead, this.lookaheadOf(limit, capacity));
    }
    this.heldSince = this.closed || probing ? (this.heldSince ?? this.parts.clock.now()) : undefined;
    if (this.cap === 0 || !this.isBound) this.spare = 0;
    else if (waiting > this.lookahead) this.spare >>= 1;
    this.adjust();
  }

  /** What one limit by itself would make of the ceiling. */
  under(limit: Limit): number {
    const capacity = limit.capacity?.() ?? {};
    return this.formula(capOf(capacity), this.lookaheadOf(limit, capacity));
  }

  adjust(): void {
    const ceiling = this.formula(this.cap, this.lookahead);
    if (ceiling === this.ceiling) return;
    this.ceiling = ceiling;
    this.parts.link.setCeiling(ceiling > 0 && this.cap === Infinity ? ceiling + this.peek : ceiling);
  }

  deliveryEnded({ call }: Delivery, { name, delay, fault, tally }: Answer): void {
    if (!this.isBound) return;
    if (!call && fault !== 'failed' && (name !== 'handedBack' || delay || tally))
      this.spare = Math.min(this.parts.maxInFlight, this.spare + 1);
    this.adjust();
  }

  /** A stuck call's message is back with nsqd, which would fill its slot. */
  private formula(cap: number, lookahead: number): number {
    const { maxInFlight, inFlight, callCounts, lines } = this.parts;
    return Math.min(
      cap,
      maxInFlight - callCounts.stuck,
      inFlight.started + lines.aside + this.spare + lookahead,
    );
  }

  private lookaheadOf(
    { partial }: Limit,
    { room, perSecond = Infinity, share = Infinity }: Capacity,
  ): number {
    const { batchSize, callCounts } = this.parts;
    if (partial) return Infinity;
    const bySlots = share * batchSize * Math.max(1, LOOKAHEAD_MS / callCounts.meanMs);
    return room ?? Math.ceil(Math.max(batchSize, Math.min(bySlots, (perSecond * LOOKAHEAD_MS) / 1000)));
  }
}

function capOf({ intake, closed }: Capacity): number {
  return intake ?? (closed ? 0 : Infinity);
}
