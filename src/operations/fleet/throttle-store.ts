import type { Act } from '../../control/history/history.js';
import type { Keys } from '../../control/keys.js';
import { Refusal } from '../../control/redis/errors.js';
import type { Call } from '../../control/redis/link.js';
import { script } from '../../control/redis/script.js';
import { parseRamp } from '../../control/throttles/ramp-key.js';
import { MAX_VALUE_LENGTH } from '../../control/throttles/value.js';

const SET = script<[value: string, ttlMs: number], null>(
  `if ARGV[2] == '0' then redis.call('SET', KEYS[1], ARGV[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end`,
  { allowOom: true },
);

/** A throttle that is set for a reader's id or a service's name. Times are in Unix milliseconds. */
export interface Throttle {
  name: string;
  /** As in `600/m 5`. */
  value: string;
  until?: number;
  by?: string;
  reason?: string;
}

/** A ramp that is under way. */
export interface Ramp {
  name: string;
  until: number;
}

/** Throttle and ramp keys as an operator sees them, whether or not an instance follows them. */
export class ThrottleStore {
  constructor(
    private readonly call: Call,
    private readonly keys: Keys,
  ) {}

  /** `acts`, newest first, say who set it and why. */
  async read(name: string, acts: Act[]): Promise<Throttle | undefined> {
    const key = this.keys.throttle(name);
    const value = (await this.get(key))?.slice(0, MAX_VALUE_LENGTH);
    if (value === undefined) return undefined;
    const last = acts.find((act) => act.key === key);
    const { by, reason, until } = (last?.value === value && last) || ({} as Partial<Act>);
    const ttlMs = await this.call((redis) => redis.pttl(key)).catch(() => undefined);
    return {
      name,
      value,
      by,
      reason,
      until: ttlMs === undefined ? until : ttlMs < 0 ? undefined : Date.now() + ttlMs,
    };
  }

  async set(name: string, value: string, forMs: number | undefined): Promise<void> {
    const [key, ttlMs] = [this.keys.throttle(name), Math.ceil(forMs ?? 0)];
    await this.call((redis) => SET(redis, key, value, ttlMs)).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      // A user who may not run scripts can still do what redis-cli would.
      return this.call((redis) => (ttlMs ? redis.set(key, value, 'PX', ttlMs) : redis.set(key, value)));
    });
  }

  async ramp(name: string): Promise<Ramp | undefined> {
    const ramp = parseRamp((await this.get(this.keys.ramp(name))) ?? null);
    const until = ramp ? ramp.beganAt + ramp.durationMs : 0;
    return until > Date.now() ? { name, until } : undefined;
  }

  /** A key that this user may not read, or that is no string, counts as unset. */
  private async get(key: string): Promise<string | undefined> {
    try {
      return (await this.call((redis) => redis.get(key))) ?? undefined;
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }
}
