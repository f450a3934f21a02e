import { History } from '../../control/history/history.js';
import { describeThrottle, formatThrottle, type ThrottleValue } from '../../control/throttles/value.js';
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
import { unique } from './readers.js';
import { type Throttle, ThrottleStore } from './throttle-store.js';

export interface LiftOptions extends Actor {
  /** The value that the person saw, or null if they saw none. If the throttle says otherwise, nothing is changed. */
  shown?: string | null;
}

export interface ThrottleOptions extends LiftOptions {
  /** Null is until it is lifted. Left out, as `reason` may be, it stays as it is on a throttle that is in force. */
  forMs?: number | null;
}

export interface Throttled extends Change {
  key: string;
  value: string;
  /** When it expires, in Unix milliseconds. */
  until?: number;
  /** What the key said before. */
  replaced?: string;
  disobeying: Disobeying[];
}

export interface Unthrottled extends Change {
  /** The keys that were in force: the throttle's, or those of ramps. */
  deleted: string[];
  /** Readers of that name, or of that service, that are still slowed, and under which name. A ramp has no value. */
  stillThrottled: { reader: string; name: string; value?: string }[];
}

/** One act of setting or lifting a throttle, or of ending a ramp. */
export class Throttling extends Operation {
  private readonly store = new ThrottleStore(this.call, this.keys);
  private readonly optional = new ThrottleStore(this.optionalCall, this.keys);

  async set(throttle: ThrottleValue, { forMs, shown, ...actor }: ThrottleOptions): Promise<Throttled> {
    checkTimeFor('throttle', forMs ?? undefined);
    const { name } = this;
    const { reach, instances } = await this.survey('some may be too old to obey');
    const before = await this.current(shown);
    const [key, value, now] = [this.keys.throttle(name), formatThrottle(throttle), Date.now()];
    const ends = forMs === undefined ? before?.until : forMs === null ? undefined : now + forMs;
    const until = ends && Math.round(ends);
    await this.store.set(name, value, until && Math.max(1, until - now));
    const [detail, reason] = [`to ${describeThrottle(throttle)}`, actor.reason ?? before?.reason];
    await this.record({ action: 'throttle', name, ...actor, reason, detail, until, key, value });
    const change = { ...reach, sharedWith: [], warnings: this.warnings };
    return {
      ...change,
      key,
      value,
      until,
      replaced: before?.value,
      disobeying: disobeying(instances, [name]),
    };
  }

  /** Deletes the throttle, and leaves any ramp. */
  async lift({ shown, ...actor }: LiftOptions): Promise<Unthrottled> {
    const { name } = this;
    const survey = await this.survey('other throttles may be missed');
    if (shown !== undefined) await this.current(shown);
    const key = this.keys.throttle(name);
    const existed = await this.call((redis) => redis.del(key));
    if (existed) await this.record({ action: 'unthrottle', name, ...actor, key });
    return this.outcome(survey, existed ? [key] : []);
  }

  /** Ends the ramp, and leaves any throttle. For a service, this also ends the ramps that `@Toggle({ rampUp })` began for its readers. */
  async endRamp(actor: Actor): Promise<Unthrottled> {
    const { name } = this;
    const survey = await this.survey('other ramps may be missed');
    const names = unique([name, ...survey.readers.map(({ id }) => id)]);
    const ramps = await Promise.all(names.map((each) => this.store.ramp(each)));
    const deleted = ramps.flatMap((ramp) => (ramp ? this.keys.ramp(ramp.name) : []));
    await Promise.all(deleted.map((key) => this.call((redis) => redis.del(key))));
    if (deleted.length > 0)
      await this.record({ action: 'unthrottle', name, ...actor, detail: 'ended a ramp' });
    return this.outcome(survey, deleted);
  }

  private async current(shown: LiftOptions['shown']): Promise<Throttle | undefined> {
    const acts = await new History(this.optionalCall, this.keys).list().catch(() => []);
    if (shown === undefined) {
      return this.optional
        .read(this.name, acts)
        .catch(this.warn('An earlier time limit or reason may be lost.'));
    }
    const throttle = await this.store.read(this.name, acts);
    if ((throttle?.value ?? null) === shown) return throttle;
    const by = throttle?.by ? ` by ${throttle.by}` : '';
    throw new Outdated(
      throttle
        ? `Meanwhile ${this.name} was throttled to ${throttle.value}${by}.`
        : `Meanwhile the throttle of ${this.name} has ended.`,
    );
  }

  private async outcome({ reach, readers }: Survey, deleted: string[]): Promise<Unthrottled> {
    const namesOf = ({ id, service }: Survey['readers'][number]): string[] => [id, service];
    const reads = unique([this.name, ...readers.flatMap(namesOf)]).flatMap((name) => [
      this.optional.read(name, []).then((throttle) => throttle && { name, value: throttle.value }),
      this.optional.ramp(name).then((ramp) => ramp && { name }),
    ]);
    const left = await Promise.all(
      reads.map((read) => read.catch(this.warn('Other throttles may be missed.'))),
    );
    const stillThrottled = left.flatMap((each) => {
      const slowed = each ? readers.filter((reader) => namesOf(reader).includes(each.name)) : [];
      return unique(slowed.map(({ id }) => id)).map((reader) => ({ reader, ...each! }));
    });
    return { ...reach, sharedWith: [], warnings: this.warnings, deleted, stillThrottled };
  }
}
