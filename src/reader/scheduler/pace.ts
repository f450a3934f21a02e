import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { Wait } from '../core/shapes.js';

const MAX_REMEMBERED_KEYS = 10_000;
const DELAY = { leastMs: 100, mostMs: 600_000 };
/** Messages come back a little faster than their key can take them, so that its slots don't stand empty. */
const HASTE = 0.75;
/** Until a call of the key has ended, it is taken to be this quick, or to take this part of the backlog's age. */
const GUESS = { leastMs: 10, share: 1 / 16 };
/** A key's calls may become quicker at any time. So a delay is at most this long, or this many times the backlog's age. */
const TRUST = { leastMs: 2000, factor: 2 };
/** A key whose last turn is this long past has no backlog any more. */
const IDLE_MS = 10_000;

interface Backlog {
  since: number;
  /** When its last postponed message is due. */
  lastTurn: number;
  callMs: number | undefined;
}

/**
 * Works out when the postponed messages of one limit come back. Each gets the next free turn of its own key: with one
 * delay for all, a hot key's backlog would spin. Too early costs a delivery and too late costs the key, so it errs early.
 */
export class Pace {
  /** By the key's checksum. */
  private backlogs: LRUCache<number, Backlog> | undefined;

  /** Gives the delay. The wait must state `intervalMs` or `slots`. */
  book(key: string, cost: number, { until, intervalMs, slots }: Wait, now: number): number {
    const backlog = this.backlogOf(key, now);
    const ageMs = now - backlog.since;
    const gap = intervalMs === undefined ? (HASTE * callMsOf(backlog, now)) / slots! : cost * intervalMs;
    const trustedMs = intervalMs === undefined ? Math.max(TRUST.leastMs, TRUST.factor * ageMs) : Infinity;
    const turn = Math.max(until ?? now + DELAY.leastMs, backlog.lastTurn + gap);
    backlog.lastTurn = Math.min(turn, now + Math.min(DELAY.mostMs, trustedMs));
    return Math.ceil(backlog.lastTurn - now);
  }

  /** One of the key's calls has taken this long. */
  observe(key: string, ms: number, now: number): void {
    const backlog = this.backlogs?.peek(crc32(key));
    if (!backlog) return;
    const before = callMsOf(backlog, now);
    backlog.callMs = before + (ms - before) / (ms < before ? 2 : 8);
    // The turns that are booked are too far apart for such calls, so there are free ones between them.
    if (ms < before / 4) backlog.lastTurn = Math.min(backlog.lastTurn, now);
  }

  private backlogOf(key: string, now: number): Backlog {
    const backlogs = (this.backlogs ??= new LRUCache({ max: MAX_REMEMBERED_KEYS }));
    const checksum = crc32(key);
    let backlog = backlogs.get(checksum);
    if (!backlog || now - backlog.lastTurn > IDLE_MS)
      backlogs.set(checksum, (backlog = { since: now, lastTurn: -Infinity, callMs: undefined }));
    return backlog;
  }
}

function callMsOf({ callMs, since }: Backlog, now: number): number {
  return callMs ?? Math.max(GUESS.leastMs, (now - since) * GUESS.share);
}
