import { Expiring } from '../expiring.js';
import type { Lease } from '../lease.js';

/** In milliseconds. */
export interface BurstRule {
  wait: number;
  maxWait: number;
  /** How long the newest order of a key is remembered. */
  window: number;
  /** How long a key stays taken after its instance dies. */
  leaseMs: number;
}

/** One delivery, as the debouncing of its key sees it. */
export interface Arrival {
  reader: string;
  key: string;
  /** Digits that sort as text, the newest last. Empty for a message that has no place in the order, and just runs. */
  order: string;
  /** Digits that copies of one message have in common, so that neither is skipped for the other. Or empty. */
  twin: string;
  /** Only a message's first delivery makes its burst last longer. */
  isFirst: boolean;
  rule: BurstRule;
}

/** A number is the milliseconds until the burst is over. `busy` says to ask again, as while the key has a call. */
export type Turn = Lease | number | 'superseded' | 'busy';

/** What is known of one key. Times of 0 stand for none. */
export interface Burst {
  newest: string;
  twin: string;
  /** When the first and the last message arrived that no call has covered yet. */
  firstAt: number;
  lastAt: number;
}

/** The bursts of a fleet of one. `TURN` in redis-bursts.ts does the same for a larger fleet. */
export class Bursts {
  private readonly bursts: Expiring<Burst>;
  private readonly running = new Set<string>();

  /** `now` gives monotonic milliseconds. */
  constructor(private readonly now: () => number) {
    this.bursts = new Expiring(now);
  }

  arrive(arrival: Arrival): Turn | Promise<Turn> {
    const burst = this.note(arrival);
    if (isOlder(arrival, burst)) return 'superseded';
    const { wait, maxWait } = arrival.rule;
    const isWaiting = arrival.order !== '' && burst.firstAt > 0;
    const leftMs = isWaiting ? Math.min(burst.lastAt + wait, burst.firstAt + maxWait) - this.time() : 0;
    return leftMs > 0 ? Math.ceil(leftMs) : this.lease(arrival, burst);
  }

  /** Adds the arrival to what this process knows of its key. */
  protected note({ reader, key, order, twin, isFirst, rule }: Arrival): Burst {
    const name = `${reader} ${key}`;
    const now = this.time();
    const burst = this.bursts.get(name) ?? { newest: '', twin: '', firstAt: 0, lastAt: 0 };
    if (order > burst.newest) {
      burst.newest = order;
      burst.twin = twin;
      burst.firstAt ||= now;
      burst.lastAt = now;
      this.bursts.set(name, burst, keepMsOf(rule));
    } else if (isFirst && order !== '') {
      burst.lastAt = now;
    }
    return burst;
  }

  protected lease({ reader, key, order }: Arrival, burst: Burst): Lease | 'busy' {
    const { running } = this;
    const name = `${reader} ${key}`;
    if (running.size === running.add(name).size) return 'busy';
    if (order !== '') burst.firstAt = 0;
    return { renew: () => Promise.resolve(), release: () => Promise.resolve(running.delete(name)) };
  }

  protected isRunning({ reader, key }: Arrival): boolean {
    return this.running.has(`${reader} ${key}`);
  }

  /** Never 0. */
  private time(): number {
    return this.now() + 1;
  }
}

export function isOlder({ order, twin }: Arrival, burst: Burst): boolean {
  return order !== '' && order < burst.newest && (twin === '' || twin !== burst.twin);
}

export function keepMsOf({ window, maxWait, leaseMs }: BurstRule): number {
  return Math.ceil(Math.max(window, maxWait + leaseMs));
}
