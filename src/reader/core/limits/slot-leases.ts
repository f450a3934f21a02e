import {
  type Claim,
  type Exchange,
  MAX_CLAIMS,
  roomBeside,
  type SlotTable,
} from '../../../control/slots/table.js';
import type { PolicyContext } from '../policy.js';
import type { Ticking } from '../shapes.js';
import { KeyQueue, KeySlots, NO_RIVALS } from './key-slots.js';
import type { SlotOutage } from './slot-outage.js';

/** A slot that no call uses is given back after this long, and a few round trips. */
const LINGER_MS = 50;
/** Among more keys than this, one that has had a single call is unlikely to get another so soon, and doesn't linger. */
const CROWD = 500;
/** An instance that is short of slots asks again after this part of a call's time, within bounds. */
const POLL = { share: 0.15, leastMs: 10, mostMs: 200 };
/** A slot that doesn't divide among the instances stays with one for this many times what passing it on takes. */
const TURN = { handovers: 20, leastMs: 300 };
const REPORT_MS = 1000;
const RETRY_MS = 250;
/** Slots are taken for lost before the table does so, which leaves their calls time to stop. */
const TRUSTED_SHARE = 0.75;

export interface LeaseUser {
  /** How many calls of the key are waiting to start. */
  waitingCalls(key: string): number;
  /** The key's slots have changed. */
  wake(key: string): void;
  /** All but `kept` of the key's calls run without a slot. */
  onLost(key: string, kept: number): void;
  onAnswer(): void;
}

/** Keeps this instance's slots of one limit in step with the table, in one exchange at a time. */
export class SlotLeases implements Ticking {
  readonly keys = new Map<string, KeySlots>();
  /** The limit that holds, which in a pool may be another member's. */
  limit: number;
  strictest: string | undefined;
  private callMs: number | undefined;
  /** Keys to claim now, and those to look at on the next tick. */
  private readonly due = new KeyQueue('isDue');
  private readonly watched = new KeyQueue('isWatched');
  private exchanging: Promise<void> | undefined;
  private sentAt = -Infinity;
  private roundTripMs = 0;
  private tableNow = 0;
  private trustedUntil = -Infinity;
  private known = false;
  private phase: 'open' | 'closing' | 'closed' = 'open';

  constructor(
    private readonly table: SlotTable,
    private own: number,
    readonly outage: SlotOutage,
    private readonly reader: Pick<PolicyContext, 'clock' | 'scheduler' | 'definition'>,
    private readonly user: LeaseUser,
  ) {
    this.limit = own;
    this.exchangeSoon();
  }

  slotsOf(key: string): KeySlots {
    let slots = this.keys.get(key);
    if (!slots) this.keys.set(key, (slots = new KeySlots(key)));
    return slots;
  }

  hasRoom(slots: KeySlots | undefined): boolean {
    const { outage } = this;
    const { clock } = this.reader;
    if (outage.since !== undefined)
      return (slots?.running ?? 0) < outage.allowed(this.limit, slots?.allowed ?? 0, clock.now());
    // A process that was frozen may have lost its slots without having heard of it.
    return slots !== undefined && slots.running < slots.allowed && clock.now() < this.trustedUntil;
  }

  /** Whether a call that has no room would get none by asking. */
  isFull(slots: KeySlots | undefined): boolean {
    return (
      this.outage.since !== undefined || (slots !== undefined && (slots.short || slots.running >= this.limit))
    );
  }

  claimSoon(slots: KeySlots): void {
    this.due.add(slots);
    if (this.outage.since === undefined) this.exchangeSoon();
  }

  watch(slots: KeySlots): void {
    if (this.watched.add(slots) && this.watched.size === 1) this.schedule();
  }

  release(slots: KeySlots, callMs: number): void {
    const { user } = this;
    this.callMs = this.callMs === undefined ? callMs : this.callMs + (callMs - this.callMs) / 8;
    slots.running -= 1;
    user.wake(slots.key);
    const isAwaited =
      slots.rivals.length > 0 && (slots.running >= slots.allowed || user.waitingCalls(slots.key) === 0);
    if (this.phase !== 'open' || isAwaited) this.claimSoon(slots);
    else this.watch(slots);
  }

  /** Also starts leasing again after `close`. */
  setLimit(limit: number): void {
    if (limit === this.own && this.phase === 'open') return;
    this.phase = 'open';
    this.limit = this.own = limit;
    for (const slots of this.keys.values()) {
      slots.allowed = Math.min(slots.allowed, limit);
      this.claimSoon(slots);
    }
  }

  /** A call that was given up on keeps its slot until it settles, or the process ends. */
  async close(): Promise<void> {
    if (this.phase !== 'open') return;
    this.phase = 'closing';
    for (const slots of this.keys.values()) this.due.add(slots);
    await this.exchanging;
    this.exchangeSoon();
    await this.exchanging;
  }

  tick(now: number): void {
    const lingerMs = LINGER_MS + 4 * this.roundTripMs;
    const isCrowded = this.watched.size > CROWD;
    for (const slots of this.watched.take()) {
      const lingers = !slots.short && now - slots.answeredAt < lingerMs && !(isCrowded && slots.starts === 1);
      (lingers ? this.watched : this.due).add(slots);
    }
    if (this.due.size > 0 || this.outage.since !== undefined || now >= this.reportAt) this.exchangeSoon();
    else this.schedule();
  }

  /** On whole seconds, so that the reports of all of an instance's tables go in one call. */
  private get reportAt(): number {
    return this.table.leaseMs < Infinity ? (Math.floor(this.sentAt / REPORT_MS) + 1) * REPORT_MS : Infinity;
  }

  private get pollMs(): number {
    return Math.min(POLL.mostMs, Math.max(POLL.leastMs, (this.callMs ?? LINGER_MS * 2) * POLL.share));
  }

  /** After this tick, so that one exchange serves all that came in one read. */
  private exchangeSoon(): void {
    if (this.phase === 'closed') return;
    this.exchanging ??= Promise.resolve().then(async () => {
      await (this.isDone() ? this.leave() : this.exchange());
      this.exchanging = undefined;
      if (this.due.size > 0 && this.outage.since === undefined) this.exchangeSoon();
      this.schedule();
    });
  }

  private isDone(): boolean {
    if (this.table.closed) return true;
    return this.phase === 'closing' && [...this.keys.values()].every(({ running }) => running === 0);
  }

  private async leave(): Promise<void> {
    this.phase = 'closed';
    this.known = false;
    for (const slots of this.keys.values()) if (slots.running === 0) this.forget(slots);
    await this.table.leave();
  }

  private mostCalls(now: number): number {
    const most = this.phase === 'open' ? this.reader.definition.maxInFlight : 0;
    return Math.min(most, this.outage.most(this.limit, now));
  }

  private async exchange(): Promise<void> {
    const { table, user, outage, limit } = this;
    const now = (this.sentAt = this.reader.clock.now());
    const most = this.mostCalls(now);
    const turnMs = Math.max(TURN.leastMs, TURN.handovers * (2 * this.roundTripMs + this.pollMs / 2));
    const last = { limit, now: this.tableNow };
    // While Redis is down, send no claims: one that timed out might still be applied.
    const keys = outage.since === undefined ? this.due.take(MAX_CLAIMS) : [];
    for (const slots of keys) slots.endTurn(turnMs, now);
    const claims = keys.map((slots) => slots.claim(table.id, last, user.waitingCalls(slots.key), most));
    const answer = await table.exchange(this.own, claims);
    if (answer) this.receive(answer, keys, claims);
    else this.miss();
    user.onAnswer();
  }

  private receive(answer: Exchange, keys: KeySlots[], claims: Claim[]): void {
    const { table, outage, sentAt, user } = this;
    const now = this.reader.clock.now();
    const forgotten = answer.unknown && this.known;
    if (forgotten || outage.since !== undefined || answer.limit !== this.limit) {
      for (const slots of this.keys.values()) {
        slots.allowed = 0;
        slots.doubted ||= forgotten;
        this.due.add(slots);
      }
    }
    outage.answered(Math.max(answer.holders, table.instances()), forgotten, now);
    this.known = true;
    this.limit = Math.min(this.own, answer.limit);
    this.strictest = answer.limit < this.own ? answer.strictest : undefined;
    this.roundTripMs = now - sentAt;
    this.tableNow = answer.now;
    this.trustedUntil = sentAt + table.leaseMs * TRUSTED_SHARE;
    const most = this.mostCalls(now);
    for (let at = 0; at < keys.length; at++) {
      const slots = keys[at]!;
      const rivals = answer.rivals.get(at) ?? NO_RIVALS;
      if (!slots.settle(table.id, claims[at]!, rivals, answer, now)) this.due.add(slots);
      slots.allowed = Math.min(slots.allowed, outage.most(this.limit, now));
      // The request was already for all that the key may have now, so asking again at once would not help.
      slots.short ||= most < this.limit && slots.allowed >= most && user.waitingCalls(slots.key) > 0;
      if (slots.doubted) this.lose(slots, roomBeside(rivals, this.limit));
      slots.doubted = false;
      user.wake(slots.key);
      if (slots.unused && !slots.short) this.forget(slots);
      else if (!slots.steady) this.watched.add(slots);
    }
  }

  private miss(): void {
    const { outage, limit } = this;
    const now = this.reader.clock.now();
    outage.since ??= this.sentAt;
    for (const slots of this.keys.values()) {
      if (this.known && now >= this.trustedUntil) this.lose(slots, outage.share(limit));
      if (slots.unused) this.forget(slots);
    }
  }

  private lose({ key, running }: KeySlots, kept: number): void {
    if (running > kept && this.outage.rules.whenUnknown !== 'run') this.user.onLost(key, Math.max(0, kept));
  }

  private forget(slots: KeySlots): void {
    this.keys.delete(slots.key);
    this.watched.delete(slots);
    this.due.delete(slots);
  }

  private schedule(): void {
    const { clock, scheduler } = this.reader;
    if (this.phase === 'closed') return;
    // The retries of an outage are on whole steps too, and for the same reason as the reports.
    if (this.outage.since !== undefined)
      scheduler.tickAt(this, (Math.floor(clock.now() / RETRY_MS) + 1) * RETRY_MS);
    else scheduler.tickAt(this, this.watched.size > 0 ? clock.now() + this.pollMs : this.reportAt);
  }
}
