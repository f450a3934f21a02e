import { messageOf } from '../../errors.js';
import type { Fleet } from '../fleet/fleet.js';
import { EarlierReleases } from './earlier-releases.js';
import type { FleetView } from './snapshot.js';

/** How long instances are given to connect and report again after Redis was away. */
const RECOVERY_MS = 10_000;
/** A Redis that took this long to answer has held back the instances' reports too. */
const STALLED_MS = 3000;

const NOTHING = {
  readers: [],
  absent: [],
  toggles: [],
  throttles: [],
  ramps: [],
  disabledKeys: [],
  outboxes: [],
  filling: false,
};

/** Reads the fleet from Redis. During an outage, it still says which readers were disabled at the last reading. */
export class FleetWatch {
  private readonly earlierReleases = new EarlierReleases();
  private lastDisabled: FleetView['lastDisabled'];
  private away = false;
  private backAt = -Infinity;

  constructor(private readonly fleet: Pick<Fleet, 'read'>) {}

  /** Never rejects. */
  async read(): Promise<FleetView> {
    const askedAt = performance.now();
    try {
      const state = await this.fleet.read();
      const now = performance.now();
      const slowMs = now - askedAt > STALLED_MS ? Math.round(now - askedAt) : undefined;
      if (this.away || slowMs) this.backAt = now;
      this.away = false;
      this.lastDisabled = state.readers
        .filter(({ disabledBy }) => disabledBy.length > 0)
        .map(({ id, disabledBy }) => ({ id, toggles: disabledBy }));
      return {
        ...state,
        readers: this.earlierReleases.complete(state.readers, Date.now()),
        filling: state.filling || now - this.backAt < RECOVERY_MS,
        slowMs,
      };
    } catch (error) {
      this.away = true;
      return { ...NOTHING, trouble: messageOf(error), lastDisabled: this.lastDisabled };
    }
  }
}
