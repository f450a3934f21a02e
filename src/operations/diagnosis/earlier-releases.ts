import { ActivityMeter } from '../../control/fleet/activity.js';
import { sumActivity } from '../fleet/activity.js';
import type { FleetReader, ReaderInstance } from '../fleet/readers.js';

/** An earlier release reports only its totals, so its recent outcomes are measured here, between readings. */
export class EarlierReleases {
  private meters = new Map<string, ActivityMeter>();

  complete(readers: FleetReader[], at: number): FleetReader[] {
    const known = this.meters;
    this.meters = new Map();
    const measured = (instance: ReaderInstance): ReaderInstance => {
      if (instance.outcomes) return instance;
      const key = `${instance.id} ${instance.status.id}`;
      const meter = known.get(key) ?? new ActivityMeter();
      this.meters.set(key, meter);
      return { ...instance, outcomes: meter.measure(instance.status, at).outcomes };
    };
    return readers.map((reader) => ({
      ...reader,
      ...sumActivity(reader.instances.filter(({ silent }) => !silent).map(measured)),
    }));
  }
}
