import { invalidOption } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { DISABLED } from '../../control/history/history.js';
import { poolName } from '../../control/keys.js';
import { LIFT } from '../../control/slow-downs/scripts.js';
import { BEGIN_RAMP, MAX_RAMP_MS, MIN_RAMP_MS } from '../../control/throttles/ramp-key.js';
import { type Toggle, ToggleStore } from './toggle-store.js';
import { toggleKeysOf } from './instances.js';
import {
  type Actor,
  type Change,
  checkTimeFor,
  type Disobeying,
  disobeying,
  Operation,
  type Survey,
} from './operation.js';
import { unique } from './readers.js';

const MAX_NOTE_TEXT = 500;

export interface Disabled extends Change {
  /** More than one while instances disagree about the reader's key, as during a deployment. */
  toggles: (Toggle & { at: number })[];
  /** What those keys said before, if they disabled already. */
  replaced: Toggle[];
}

export interface Enabled extends Change {
  /** The keys that existed. */
  deleted: string[];
  /** Readers of that name, or of that service, that another key disables. */
  stillDisabled: { reader: string; by: Toggle }[];
  /** Whether a `slowDown` was holding it. */
  lifted: boolean;
  /** Those that will not ramp up. */
  disobeying: Disobeying[];
}

/** One act of disabling or enabling. */
export class Switch extends Operation {
  private readonly toggles = new ToggleStore(this.call, this.keys);
  private readonly notes = new ToggleStore(this.briefly, this.keys);

  async disable({ forMs, ...actor }: Actor & { forMs?: number }): Promise<Disabled> {
    checkTimeFor('disable', forMs);
    const { name } = this;
    const [by, reason] = [actor.by, actor.reason].map((text) => text?.slice(0, MAX_NOTE_TEXT) || undefined);
    const { change, keys, before } = await this.resolve();
    const toggles = await changeEach(keys, async (key) => {
      const at = await this.toggles.set(key, forMs);
      const until = forMs === undefined ? undefined : Math.round(at + forMs);
      const toggle = { key, name, by, reason, at, until };
      await Promise.all([
        this.notes.addNote(toggle).catch(this.warn('"status" will not show who did this, or why.')),
        this.record({ action: 'disable', name, by, reason, until, key, value: DISABLED }),
      ]);
      return toggle;
    });
    const replaced = before.filter(({ key }) => keys.includes(key));
    return { ...change, warnings: this.warnings, toggles, replaced };
  }

  async enable({ rampMs, ...actor }: Actor & { rampMs?: number }): Promise<Enabled> {
    if (rampMs !== undefined && !(rampMs >= MIN_RAMP_MS && rampMs <= MAX_RAMP_MS))
      throw invalidOption('The time to ramp up over is out of range. Write 1s to 24h, or leave it out.');
    const { name } = this;
    const { change, keys, before, readers, instances } = await this.resolve();
    // The ramp comes first, since an instance that finds itself enabled looks for one.
    const ramped = rampMs === undefined ? [] : [name, ...change.sharedWith];
    await changeEach(ramped, (each) =>
      this.call((redis) => BEGIN_RAMP(redis, this.keys.ramp(each), Math.ceil(rampMs!), 0)),
    );
    if (rampMs === undefined && before.some(({ key }) => keys.includes(key))) {
      // An earlier ramp that is left in place only makes the start gentler.
      await this.briefly((redis) => redis.del(this.keys.ramp(name))).catch(() => {});
    }
    const ramp = rampMs === undefined ? undefined : `with a ramp of ${formatDuration(rampMs)}`;
    const existed = await changeEach(keys, async (key) => {
      const existed = await this.toggles.delete(key);
      await Promise.all([
        // One that is left is dropped by whoever next finds its key gone.
        this.notes.deleteNote(key).catch(() => {}),
        existed && this.record({ action: 'enable', name, ...actor, key, detail: ramp }),
      ]);
      return existed;
    });
    const stillDisabled = before
      .filter(({ key }) => !keys.includes(key))
      .flatMap((by) => {
        const ids = readers.filter(({ toggle }) => toggle.keys.includes(by.key)).map(({ id }) => id);
        return unique(ids).map((reader) => ({ reader, by }));
      });
    const deleted = keys.filter((_, index) => existed[index]);
    const lifted = await this.liftSlowDowns(readers);
    const detail = [lifted && 'lifted a slowDown', deleted.length === 0 && ramp].filter(Boolean).join(', ');
    if (detail) await this.record({ action: 'enable', name, ...actor, detail });
    return {
      ...change,
      warnings: this.warnings,
      deleted,
      stillDisabled,
      lifted,
      disobeying: disobeying(instances, ramped),
    };
  }

  private async liftSlowDowns(readers: Survey['readers']): Promise<boolean> {
    const names = unique([
      this.name,
      ...readers.flatMap(({ id, pools = [] }) => [id, ...pools.map(poolName)]),
    ]);
    const lift = (name: string) =>
      this.briefly((redis) => LIFT(redis, this.keys.slowDown(name))).catch(
        this.warn('A slowDown may still hold it.'),
      );
    return (await Promise.all(names.map(lift))).some(Boolean);
  }

  private async resolve() {
    const { name } = this;
    const { reach, instances, all, readers } = await this.survey(
      'a key from @Toggle({ redisKey }) may be missed',
    );
    const usual = this.keys.toggle(name);
    const before = await this.notes.disabling(
      [usual, ...toggleKeysOf(instances)],
      this.warn('What else is disabled could not all be read.'),
    );
    const own = readers.map(({ id, toggle }) => (id === name && toggle.keys[0]) || usual);
    // A note knows the reader's key while no instance is there to tell it.
    const noted = before.filter((toggle) => toggle.name === name).map(({ key }) => key);
    const keys = unique([...(own.length > 0 ? own : [usual]), ...noted]);
    const sharers = all.filter(
      (reader) => !readers.includes(reader) && reader.toggle.keys.some((key) => keys.includes(key)),
    );
    const change = { ...reach, sharedWith: unique(sharers.map(({ id }) => id)).sort() };
    return { change, keys, before, readers, instances };
  }
}

/** A key that can't be changed doesn't keep the others from it. */
async function changeEach<Result>(
  keys: string[],
  change: (key: string) => Promise<Result>,
): Promise<Result[]> {
  const changes = keys.map(change);
  await Promise.allSettled(changes);
  return Promise.all(changes);
}
