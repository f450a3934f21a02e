import { Expiring } from '../../../control/expiring.js';
import { shorten } from '../../../control/keys.js';
import type { Call, Delivery, Verdict } from '../../core/delivery.js';
import type { PolicyContext } from '../../core/policy.js';
import type { Limit, Wait } from '../../core/shapes.js';
import type { Gates } from '../gates.js';
import { type SlowDownWait, waitFor } from './waits.js';

/** A key's `slowDown` that comes this soon after its last wait has ended goes on from that one. */
export const STREAK_MS = 10_000;

/** Postpones the messages whose key, under one keyed limit, a `slowDown({ perKey: true })` holds. */
export class HeldKeyLimit implements Limit {
  active = false;
  readonly partial = true;

  /** `name` is the reader or pool in which keys are held, and `prefix` tells this limit's from others' there. */
  constructor(
    readonly keyOf: (delivery: Delivery) => string,
    readonly name: string,
    private readonly prefix: string,
    private readonly reader: PolicyContext,
  ) {}

  fieldOf(key: string): string {
    return `${this.prefix}:${shorten(key)}`;
  }

  check(key: string): Wait | undefined {
    const { clock, control } = this.reader;
    const ms = control.slowDowns.remaining(this.name, this.fieldOf(key));
    return ms > 0
      ? { reason: 'a slowDown holds its key', until: clock.now() + ms, refuse: 'postpone' }
      : undefined;
  }
}

/** Holds a message's keys, for twice as long each time while no call of theirs succeeds. */
export class HeldKeys {
  private readonly streaks: Expiring<{ waits: number; successes: number }>;
  private successes = 0;

  constructor(
    private readonly byRoute: HeldKeyLimit[][],
    private readonly gates: Gates,
    private readonly reader: PolicyContext,
  ) {
    this.streaks = new Expiring(() => reader.clock.now());
  }

  /** Undefined if the message has no key. */
  hold(delivery: Delivery, askedMs: number | undefined): SlowDownWait | undefined {
    const { slowDowns } = this.reader.control;
    const keys = this.keysOf(delivery);
    if (keys.length === 0) return undefined;
    const { successes } = this;
    const { waits = 0, successes: before } = this.streaks.get(keys.join()) ?? {};
    const leftMs = Math.max(...keys.map(([name, field]) => slowDowns.remaining(name, field))) || undefined;
    const ms = waitFor(askedMs ?? leftMs, waits);
    const keepMs = Math.max(ms, leftMs ?? 0) * 1.1 + STREAK_MS;
    this.streaks.set(keys.join(), { waits: leftMs ? waits : waits + 1, successes }, keepMs);
    for (const [name, field] of keys) slowDowns.hold(name, field, ms);
    return { ms, afterSuccess: before !== successes };
  }

  callEnded({ deliveries }: Call, verdict: Verdict): void {
    if (verdict !== 'success') return;
    this.successes += 1;
    for (const delivery of deliveries) this.streaks.delete(this.keysOf(delivery).join());
  }

  private keysOf(delivery: Delivery): [name: string, field: string][] {
    try {
      return this.byRoute[delivery.route]!.map((limit) => [
        limit.name,
        limit.fieldOf(this.gates.gateOf(limit).keyOf(delivery)),
      ]);
    } catch {
      // The message has failed for this already, and `decide` has turned that into a slowDown.
      return [];
    }
  }
}
