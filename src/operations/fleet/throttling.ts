import { Refusal } from '../../control/redis/errors.js';
import { script } from '../../control/redis/script.js';
import { parseRamp } from '../../control/throttles/ramp-key.js';
import {
  describeThrottle,
  formatThrottle,
  MAX_VALUE_LENGTH,
  type ThrottleValue,
} from '../../control/throttles/value.js';
import {
  type Actor,
  type Change,
  checkTimeFor,
  type Disobeying,
  disobeying,
  Operation,
} from './operation.js';
import { unique } from './readers.js';

const UNSEEN = 'some may be too old to obey';

const SET = script<[value: string, ttlMs: number], null>(
  `if ARGV[2] == '0' then redis.call('SET', KEYS[1], ARGV[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end`,
  { allowOom: true },
);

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
  /** The keys that were in force: the throttle's, and a ramp's. */
  deleted: string[];
  /** Readers of that name, or of that service, that a throttle under another name still slows. A ramp has no value. */
  stillThrottled: { reader: string; name: string; value?: string }[];
}

/** One act of setting or lifting a throttle. */
export class Throttling extends Operation {
  async set(throttle: ThrottleValue, { forMs, ...actor }: Actor & { forMs?: number }): Promise<Throttled> {
    checkTimeFor('throttle', forMs);
    const { name } = this;
    const { reach, instances } = await this.survey(UNSEEN);
    const [key, value] = [this.keys.throttle(name), formatThrottle(throttle)];
    const replaced = (await this.peek(key))?.slice(0, MAX_VALUE_LENGTH);
    await this.call((redis) => SET(redis, key, value, Math.ceil(forMs ?? 0))).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      // A user who may not run scripts can still do what redis-cli would.
      return this.call((redis) =>
        forMs ? redis.set(key, value, 'PX', Math.ceil(forMs)) : redis.set(key, value),
      );
    });
    const until = forMs === undefined ? undefined : Math.round(Date.now() + forMs);
    const detail = `to ${describeThrottle(throttle)}`;
    await this.record({ action: 'throttle', name, ...actor, detail, until, key, value });
    const change = { ...reach, sharedWith: [], warnings: this.warnings };
    return { ...change, key, value, until, replaced, disobeying: disobeying(instances, [name]) };
  }

  /** It also ends a ramp. */
  async lift(actor: Actor): Promise<Unthrottled> {
    const { name, keys } = this;
    const { reach, readers } = await this.survey('other throttles may be missed');
    const [key, deleted] = [keys.throttle(name), [] as string[]];
    if (await this.call((redis) => redis.del(key))) {
      deleted.push(key);
      await this.record({ action: 'unthrottle', name, ...actor, key });
    }
    // @Toggle({ rampUp }) begins a ramp for each reader, also when it is their service that is enabled.
    const ramps = await Promise.all(
      unique([name, ...readers.map(({ id }) => id)]).map((each) => this.endRamp(each)),
    );
    if (ramps.flat().length > 0)
      await this.record({ action: 'unthrottle', name, ...actor, detail: 'ended a ramp' });

    const services = unique(readers.map(({ service }) => service)).filter((service) => service !== name);
    const ramping = await Promise.all(services.map((service) => this.isRamping(service)));
    const others = readers.flatMap(({ id, service, throttle }) =>
      [...(ramping[services.indexOf(service)] ? [{ name: service }] : []), ...(throttle?.set ?? [])]
        .filter((each) => each.name !== name)
        .map((each) => ({ reader: id, ...each })),
    );
    const stillThrottled = [...new Map(others.map((each) => [`${each.reader} ${each.name}`, each])).values()];
    return {
      ...reach,
      sharedWith: [],
      warnings: this.warnings,
      deleted: [...deleted, ...ramps.flat()],
      stillThrottled,
    };
  }

  /** Gives its key, if it was under way. */
  private async endRamp(name: string): Promise<string[]> {
    if (!(await this.isRamping(name))) return [];
    await this.call((redis) => redis.del(this.keys.ramp(name)));
    return [this.keys.ramp(name)];
  }

  private async isRamping(name: string): Promise<boolean> {
    const ramp = parseRamp((await this.peek(this.keys.ramp(name))) ?? null);
    return ramp !== undefined && ramp.beganAt + ramp.durationMs > Date.now();
  }

  private async peek(key: string): Promise<string | undefined> {
    return (await this.briefly((redis) => redis.get(key)).catch(() => null)) ?? undefined;
  }
}
