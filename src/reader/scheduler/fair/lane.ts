import type { Delivery } from '../../core/delivery.js';

/** What is left of a lane's lookahead after each tick in which it was not needed. */
const DECAY = 0.95;
/** A shared lane is turned over this often, for at most this long, with this many messages on their way. */
export const TURNOVER = { everyMs: 20_000, mostMs: 5000, inFlight: 200 };

/** One turnover of a lane. */
interface Pass {
  /** In Unix time. */
  beganAt: number;
  endsAt: number;
  /** The arrivals in a row that were moved after `beganAt`, and so have come round. */
  fresh: number;
  /** The keys that have many messages in the lane, of which none has arrived yet. */
  unseen: Set<string>;
}

/** One lane, as one instance reads it. Times are on the reader's clock. */
export class Lane {
  /** When it was subscribed to. Undefined while it is not. */
  openedAt: number | undefined = undefined;
  closedAt = -Infinity;
  /** When a message last came from it or went to it, and when the last one that was sent back there is due. */
  activeAt = -Infinity;
  dueAt = -Infinity;
  /** The lane's deliveries that have not ended, and the parts of those that are in calls and that are parked. */
  held = 0;
  running = 0;
  parked = 0;
  /** The deliveries that have started or been answered since the last tick, other than by a move. */
  flow = 0;
  /** The lane had messages of which the hints knew nothing, so other keys may be behind them. */
  isUncounted = false;
  /** Set while it is being turned over. */
  turnover: Pass | undefined = undefined;
  private lookahead = 0;

  constructor(readonly number: number) {}

  /** How many messages it may have here. Those that wait are about what its keys take in two ticks, within these bounds. */
  ceiling(least: number, most: number): number {
    this.lookahead = Math.max(least, Math.min(most, Math.max(2 * this.flow, this.lookahead * DECAY)));
    this.flow = 0;
    return (
      this.running + this.parked + Math.max(Math.ceil(this.lookahead), this.turnover ? TURNOVER.inFlight : 0)
    );
  }

  arrived({ message, arrivedAt }: Delivery): void {
    const { turnover } = this;
    this.held += 1;
    this.activeAt = arrivedAt;
    if (!turnover) return;
    // Go nsqd serves its memory far more often than its disk, so messages can come round while others have yet to come.
    turnover.unseen.delete(message.lane!.key);
    turnover.fresh = message.lane!.movedAt >= turnover.beganAt ? turnover.fresh + 1 : 0;
    if (turnover.fresh >= TURNOVER.inFlight / 4 && turnover.unseen.size === 0) this.endTurnover();
  }

  endTurnover(): void {
    this.turnover = undefined;
    this.isUncounted = false;
  }
}
