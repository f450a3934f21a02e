import { fairShare } from '../../../control/slots/shares.js';
import { type Claim, heldFor, type Rival, roomBeside } from '../../../control/slots/table.js';

/** Under a limit this many times what is in use, spare slots are missed by nobody. */
const SPARE_FACTOR = 8;
/** A turn lasts up to this much longer while its slot waits for another limit, whose token would else go to waste. */
const UNUSED_TURN_MS = 2000;

export const NO_RIVALS: readonly Rival[] = [];

/** The slots of one key, as this instance knows them. It is kept only while that key is in use here, or just was. */
export class KeySlots {
  running = 0;
  /** How many calls have started. */
  starts = 0;
  /** How many calls may run. Outside an outage, the table has at least as many under this instance's name. */
  allowed = 0;
  /** What the table has under this instance's name. Undefined if it has no claim at all. */
  held: number | undefined = undefined;
  /** Redis granted this key fewer slots than were asked for. */
  short = false;
  rivals = NO_RIVALS;
  /** The table lost track of its calls, so another instance may have their slots. */
  doubted = false;
  answeredAt = 0;
  /** Whether it is in each of the `KeyQueue`s of its limit. */
  isDue = false;
  isWatched = false;
  /** Since when it has waited for its turn, on the table's clock. */
  private since = 0;
  /** Since when it has had a slot that doesn't divide among the instances. */
  private turnAt: number | undefined = undefined;
  /** The most calls at once since the last claim, and how many of the calls that it foresaw have not started. */
  private peak = 0;
  private foreseen = 0;

  constructor(readonly key: string) {}

  start(): void {
    this.running += 1;
    this.starts += 1;
    this.foreseen -= 1;
    if (this.running > this.peak) this.peak = this.running;
  }

  /** Goes to the back of the queue for slots, if it has had its turn for `turnMs`. */
  endTurn(turnMs: number, now: number): void {
    if (now - (this.turnAt ?? now) < turnMs + (this.running < this.allowed ? UNUSED_TURN_MS : 0)) return;
    this.since = 0;
    this.turnAt = undefined;
  }

  /** `calls` is how many are waiting to start, and `most` the most that this instance could have running. */
  claim(id: string, table: { limit: number; now: number }, calls: number, most: number): Claim {
    const { key, running, rivals, since, peak } = this;
    // Where calls keep coming, slots are leased ahead of them, so a limit that is not reached costs few round trips.
    const hasSpare = this.starts > 1 && peak * (rivals.length + 1) * SPARE_FACTOR <= table.limit;
    const ahead = hasSpare ? 2 * peak : this.foreseen < 0 ? peak : 0;
    const wanted = Math.max(running, Math.min(table.limit, most, Math.max(running + calls, ahead)));
    const asked = fairShare(table, { id, wanted, since: since || Infinity }, rivals).slots;
    // What is being given up must not be used meanwhile.
    this.allowed = Math.min(this.allowed, asked);
    this.held ??= 0;
    this.peak = running;
    this.foreseen = calls;
    return { key, running, asked, wanted, since };
  }

  /** Takes in the table's answer. False if the claim was not the right one, given what the others turn out to want. */
  settle(
    id: string,
    claim: Claim,
    rivals: readonly Rival[],
    table: { limit: number; now: number },
    now: number,
  ): boolean {
    const { wanted } = claim;
    const room = roomBeside(rivals, table.limit);
    const held = heldFor(claim, room);
    this.since = wanted > 0 ? claim.since || table.now : 0;
    const { slots, favoured } = fairShare(table, { id, wanted, since: this.since }, rivals);
    this.rivals = rivals;
    this.answeredAt = now;
    this.held = wanted > 0 ? held : undefined;
    this.allowed = Math.max(0, Math.min(held, room, slots));
    this.short = this.allowed < Math.min(wanted, table.limit);
    this.turnAt = favoured && this.allowed === slots ? (this.turnAt ?? now) : undefined;
    return held === Math.max(claim.running, Math.min(slots, room)) && this.running <= held;
  }

  /** Whether the table's record of it is in order for as long as no call starts or settles. */
  get steady(): boolean {
    return !this.short && this.held === this.running && this.running > 0 && this.turnAt === undefined;
  }

  get unused(): boolean {
    return this.held === undefined && this.running === 0;
  }
}

/** Keys in the order of their joining, each once. Every message may pass through, so a flag stands in for a `Set`. */
export class KeyQueue {
  size = 0;
  /** It may still list keys that were deleted, which are never added again. */
  private keys: KeySlots[] = [];

  constructor(private readonly flag: 'isDue' | 'isWatched') {}

  /** False if it was there already. */
  add(slots: KeySlots): boolean {
    if (slots[this.flag]) return false;
    slots[this.flag] = true;
    this.size += 1;
    this.keys.push(slots);
    return true;
  }

  /** Says whether it was there. */
  delete(slots: KeySlots): boolean {
    if (!slots[this.flag]) return false;
    slots[this.flag] = false;
    if (--this.size === 0) this.keys = [];
    return true;
  }

  /** Removes the oldest. */
  take(most = Infinity): KeySlots[] {
    return this.keys.splice(0, most).filter((slots) => this.delete(slots));
  }
}
