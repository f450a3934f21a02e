import type { Delivery } from '../core/delivery.js';
import type { Answer } from '../core/outcomes.js';
import { retryDelay } from '../core/retries.js';
import { ASKING, type Postponement, type Wait } from '../core/shapes.js';
import type { Common } from './common.js';
import type { Fairness } from './fair/fairness.js';
import type { Block } from './gates.js';
import type { Line } from './line.js';
import type { Postponements } from './postponements.js';
import type { Move } from './routes.js';

/** A message waits here for a known time only if that is this soon after it arrived. */
const BRIEF_MS = 1000;
/** Of `maxInFlight`: what one key's waiting messages may fill, what all keys' may, and what the first of each key may. */
const SHARES = { key: 1 / 8, all: 1 / 2, firsts: 3 / 4 };
/** Messages that wait for one time come back spread over this part of the wait, so that they don't all call at once. */
const SPREAD = 0.1;
const DELAYS = { firstMs: 1000, unknownMs: 60_000, mostMs: 3_600_000 };

interface WaitingParts extends Common {
  postponements: Postponements;
  fair: Pick<Fairness, 'divert'> | undefined;
}

/**
 * The one rule for who waits here and who goes back to nsqd. A message waits here for a limit that holds for all
 * messages, since no other could pass it. Under any other limit a few wait here, and the rest are postponed. With
 * `@Fair`, what would be postponed in bulk goes to a lane instead, and waits here when it comes from there.
 */
export class Waiting {
  constructor(private readonly parts: WaitingParts) {}

  place(delivery: Delivery, block: Block): Line | Answer | Move {
    const { gate, key, wait } = block;
    const { partial } = gate.limit;
    if (wait === ASKING) return gate.lineFor(key, wait, !partial || delivery.kept);
    const now = (gate.waitedAt = this.parts.clock.now());
    if (!partial) return gate.lineFor(key, wait);
    const drops = wait.refuse === 'drop' && !delivery.replayed;
    const place = drops
      ? undefined
      : this.mayStay(delivery, block)
        ? 'wait'
        : this.parts.fair?.divert(delivery, key);
    if (place === 'wait') {
      delivery.kept = true;
      return gate.lineFor(key, wait);
    }
    gate.refusedAt = now;
    if (drops) return { name: 'dropped', reason: wait.reason };
    return (
      place ??
      this.parts.postponements.request(delivery, wait.reason, () => this.delayOf(delivery, block, now))
    );
  }

  /** For a delivery that comes while no call may start, and that the limit won't have waiting here. */
  refuse(delivery: Delivery, { refuse, reason }: Wait): Line | Answer {
    if (refuse === 'drop' && !delivery.replayed) return { name: 'dropped', reason };
    return this.postpone(delivery, { name: 'postponed', reason, maxDelay: DELAYS.unknownMs });
  }

  postpone(delivery: Delivery, { reason, maxDelay }: Postponement): Line | Answer {
    return this.parts.postponements.request(delivery, reason, () => doubling(delivery, maxDelay));
  }

  private mayStay(delivery: Delivery, { gate, key, wait }: Block): boolean {
    const { maxInFlight, lines, link } = this.parts;
    if (wait.refuse === 'postpone' || Math.floor((wait.until ?? 0) - delivery.arrivedAt) > BRIEF_MS)
      return false;
    if (delivery.kept) return true;
    const ahead = gate.waiting.get(key)?.size ?? 0;
    if (ahead === 0) return lines.aside < Math.max(1, Math.floor(maxInFlight * SHARES.firsts));
    if (lines.aside + 1 > maxInFlight * SHARES.all) return false;
    // The intake is divided among the nodes, and a key's backlog may all be on one.
    return (
      ahead < maxInFlight * SHARES.key &&
      ahead < (maxInFlight * SHARES.key) / Math.max(1, link.connections.length)
    );
  }

  private delayOf(delivery: Delivery, { gate, key, wait }: Block, now: number): number {
    if (wait.intervalMs !== undefined || wait.slots !== undefined)
      return gate.pace.book(key, gate.costOf(delivery), wait, now);
    if (wait.until === undefined) return doubling(delivery, DELAYS.unknownMs);
    const ms = Math.max(DELAYS.firstMs, wait.until - now);
    return Math.min(DELAYS.mostMs, Math.ceil(ms * (1 + SPREAD * Math.random())));
  }
}

function doubling({ deliveries }: Delivery, maxDelay: number): number {
  return retryDelay({ delay: DELAYS.firstMs, maxDelay }, deliveries);
}
