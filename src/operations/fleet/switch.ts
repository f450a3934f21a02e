import { invalidOption } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { DISABLED } from '../../control/history/history.js';
import { poolName } from '../../control/keys.js';
import { LIFT } from '../../control/slow-downs/scripts.js';
import { BEGIN_RAMP, MAX_RAMP_MS, MIN_RAMP_MS } from '../../control/throttles/ramp-key.js';
import { EXPIRY_SLACK_MS, type Toggle, ToggleStore } from './toggle-store.js';
import { sentence } from '../phrases.js';
import { Outdated } from '../report.js';
import {
  type Actor,
  type Change,
  checkTimeFor,
  type Disobeying,
  disobeying,
  Operation,
  type Survey,
} from './operation.js';
import { describeToggle, unique } from './readers.js';

const MAX_NOTE_TEXT = 500;

/** What disabling a name would do. */
export interface DisablePlan {
  /** Other readers that follow the same key, and would stop too. */
  sharedWith: string[];
  /** The readers, named or not, that would discard their messages. */
  dropping: string[];
  /** Those of its keys that disable already. */
  existing: Toggle[];
}

export interface DisableOptions extends Actor {
  forMs?: number;
  /** Whether to replace a disable by someone else that would have lasted longer. */
  replace?: boolean;
  /** Called before anything is changed. It throws to call the act off. */
  confirm?: (plan: DisablePlan) => void | Promise<void>;
}

export interface EnableOptions extends Actor {
  rampMs?: number;
  /** What the person saw disabling it. If something else does by now, nothing is changed. */
  shown?: ShownToggle[];
}

export type ShownToggle = Pick<Toggle, 'key' | 'at' | 'until'>;

export interface Disabled extends Change {
  /** More than one while instances disagree about the reader's key, as during a deployment. */
  toggles: (Toggle & { at: number })[];
  /** What those keys said before, if they disabled already. */
  replaced: Toggle[];
  /** Those that stay as someone else set them, because that lasts longer. */
  kept: Toggle[];
  /** The readers that discard their messages meanwhile. */
  dropping: string[];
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
  private readonly notes = new ToggleStore(this.optionalCall, this.keys);

  async plan(): Promise<DisablePlan> {
    return (await this.resolve()).plan;
  }

  async disable({ forMs, replace, confirm, ...actor }: DisableOptions): Promise<Disabled> {
    checkTimeFor('disable', forMs);
    const { name } = this;
    const [by, reason] = [actor.by, actor.reason].map((text) => text?.slice(0, MAX_NOTE_TEXT) || undefined);
    const { change, keys, plan } = await this.resolve();
    await confirm?.(plan);
    const ends = Date.now() + (forMs ?? Infinity);
    const kept = plan.existing.filter(
      (toggle) => !replace && toggle.by !== by && (toggle.until ?? Infinity) > ends,
    );
    const toggles = await changeEach(keys, async (key) => {
      const longer = kept.find((toggle) => toggle.key === key);
      if (longer) return { ...longer, at: await this.toggles.now(key) };
      const at = await this.toggles.set(key, forMs);
      const until = forMs === undefined ? undefined : Math.round(at + forMs);
      const toggle = { key, name, by, reason, at, until };
      await Promise.all([
        this.notes.addNote(toggle).catch(this.warn('"status" will not show who did this, or why.')),
        this.record({ action: 'disable', name, by, reason, until, key, value: DISABLED }),
      ]);
      return toggle;
    });
    const replaced = plan.existing.filter((toggle) => !kept.includes(toggle));
    return { ...change, warnings: this.warnings, toggles, replaced, kept, dropping: plan.dropping };
  }

  async enable({ rampMs, shown, ...actor }: EnableOptions): Promise<Enabled> {
    if (rampMs !== undefined && !(rampMs >= MIN_RAMP_MS && rampMs <= MAX_RAMP_MS))
      throw invalidOption('The time to ramp up over is out of range. Write 1s to 24h, or leave it out.');
    const { name } = this;
    const { change, keys, before, readers, instances, plan } = await this.resolve();
    if (shown) requireShown(plan.existing, shown);
    // The ramp comes first, since an instance that finds itself enabled looks for one.
    const ramped = rampMs === undefined ? [] : [name, ...change.sharedWith];
    await changeEach(ramped, (each) =>
      this.call((redis) => BEGIN_RAMP(redis, this.keys.ramp(each), Math.ceil(rampMs!), 0)),
    );
    if (rampMs === undefined && plan.existing.length > 0) {
      // An earlier ramp that is left in place only makes the start gentler.
      await this.optionalCall((redis) => redis.del(this.keys.ramp(name))).catch(() => {});
    }
    const ramp = rampMs === undefined ? undefined : `with a ramp of ${formatDuration(rampMs)}`;
    const existed = await changeEach(keys, async (key) => {
      const existed = await this.toggles.delete(key);
      await Promise.all([
        // If this fails, the note is deleted by whoever next finds its key gone.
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
      this.optionalCall((redis) => LIFT(redis, this.keys.slowDown(name))).catch(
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
      [usual, ...all.flatMap(({ toggle }) => toggle.keys)],
      this.warn('What else is disabled could not all be read.'),
    );
    const own = readers.map(({ id, toggle }) => (id === name && toggle.keys[0]) || usual);
    // The note of an earlier disable has the reader's key, even if no instance reports it now.
    const noted = before.filter((toggle) => toggle.name === name).map(({ key }) => key);
    const keys = unique([...(own.length > 0 ? own : [usual]), ...noted]);
    const sharers = all.filter(
      (reader) => !readers.includes(reader) && reader.toggle.keys.some((key) => keys.includes(key)),
    );
    const change = { ...reach, sharedWith: unique(sharers.map(({ id }) => id)).sort() };
    const dropping = [...readers, ...sharers].filter(({ toggle }) => toggle.whenDisabled === 'drop');
    const plan = {
      sharedWith: change.sharedWith,
      dropping: unique(dropping.map(({ id }) => id)).sort(),
      existing: before.filter(({ key }) => keys.includes(key)),
    };
    return { change, keys, before, readers, instances, plan };
  }
}

/** Throws unless each toggle is one that the person was shown. */
export function requireShown(existing: Toggle[], shown: ShownToggle[]): void {
  const isShown = ({ key, at, until = 0 }: Toggle): boolean =>
    shown.some(
      (each) =>
        each.key === key &&
        Math.abs((each.until ?? 0) - until) < EXPIRY_SLACK_MS &&
        // A toggle that was set by hand has no time of its own, and may be shown with the history's.
        (at === undefined || (each.at ?? 0) >= at),
    );
  const unseen = existing.find((toggle) => !isShown(toggle));
  if (unseen) throw new Outdated(sentence(`Meanwhile: ${describeToggle(unseen)}`));
}

/** Waits for every change to settle before it rejects, so that one failure doesn't cut the others short. */
async function changeEach<Result>(
  keys: string[],
  change: (key: string) => Promise<Result>,
): Promise<Result[]> {
  const changes = keys.map(change);
  await Promise.allSettled(changes);
  return Promise.all(changes);
}
