import type { Delivery } from '../../core/delivery.js';
import { type Lane, TURNOVER } from './lane.js';
import type { Lanes } from './lanes.js';

/** What the fleet keeps of each key of a shared lane until the next turnover, and what one instance keeps of all keys. */
const PARKED = { perKey: 100, most: 5000 };

/**
 * In a shared lane, one key's messages stand behind another's. So now and then the lane is read to its end. Some messages
 * of each key are parked, which is to say that they wait here for their calls, and the rest go to the back again.
 */
export class Turnover {
  private parked = 0;
  private lastTick = Infinity;

  constructor(
    private readonly lanes: Lanes,
    private readonly instances: () => number,
  ) {}

  /** Gives the lanes whose turnover begins. It goes by Unix time, so that the instances share one pass. */
  tick(now: number, unixNow: number): Lane[] {
    const { map, open } = this.lanes;
    const { lastTick } = this;
    this.lastTick = unixNow;
    return open.filter((lane) => {
      if (lane.turnover && now >= lane.turnover.endsAt) lane.endTurnover();
      const roundAt = (time: number): number => Math.floor(time / TURNOVER.everyMs - lane.number / map.lanes);
      const keys = map.keysIn(lane.number);
      const isShared = keys.length > 1 && keys.reduce((sum, { messages }) => sum + messages, 0) > lane.held;
      if (roundAt(unixNow) <= roundAt(lastTick) || lane.held === 0 || !(isShared || lane.isUncounted))
        return false;
      const unseen = new Set(keys.flatMap(({ key, messages }) => (messages > 2 * PARKED.perKey ? key : [])));
      lane.turnover = { beganAt: unixNow, endsAt: now + TURNOVER.mostMs, fresh: 0, unseen };
      return true;
    });
  }

  /** False if the delivery is to go to the back. */
  park(delivery: Delivery, lane: Lane): boolean {
    const tenant = delivery.tenant!;
    if (delivery.parked) return true;
    const perKey = Math.min(
      PARKED.perKey / this.instances(),
      PARKED.most / Math.max(1, this.lanes.map.entries.length),
    );
    if (tenant.parked >= perKey || this.parked >= PARKED.most) return false;
    this.mark(delivery, lane, 1);
    return true;
  }

  unpark(delivery: Delivery, lane: Lane): void {
    if (delivery.parked) this.mark(delivery, lane, -1);
  }

  private mark(delivery: Delivery, lane: Lane, by: 1 | -1): void {
    delivery.parked = by > 0;
    delivery.tenant!.parked += by;
    lane.parked += by;
    this.parked += by;
  }
}
