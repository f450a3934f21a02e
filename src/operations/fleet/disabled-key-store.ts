import { z } from 'zod';
import { type DisabledKey, parseDisabledKeys } from '../../control/disabled-keys/disabled-keys.js';
import type { Keys } from '../../control/keys.js';
import { Refusal } from '../../control/redis/errors.js';
import type { Call } from '../../control/redis/link.js';
import { NOW, script } from '../../control/redis/script.js';
import { invalidOption } from '../../errors.js';
import { Outdated } from '../report.js';

/** A try fails only because another operator's has succeeded. */
const MAX_TRIES = 50;

const READ = script<[], [now: number, text: string]>(`${NOW}
return { math.floor(now), redis.call('GET', KEYS[1]) or '' }`);

const REPLACE = script<[before: string, after: string], number>(
  `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2]) end
return 1`,
  { allowOom: true },
);

/** A disabled key of `@Fair`, with who disabled it, when and why. One that was written by hand may lack those. */
export interface KeyToggle extends DisabledKey {
  by?: string;
  reason?: string;
  /** In Unix milliseconds. */
  at?: number;
}

const noteSchema = z.object({
  by: z.string().optional(),
  reason: z.string().optional(),
  at: z.number().optional(),
});

/** Each reader's list of disabled keys, as an operator sees it. Keys whose time is over are left out. */
export class DisabledKeyStore {
  constructor(
    private readonly call: Call,
    private readonly keys: Keys,
  ) {}

  /** A list that this user may not read, or that is not understood, counts as empty. Instances report the latter. */
  async read(reader: string): Promise<KeyToggle[]> {
    try {
      const text = await this.call((redis) => redis.get(this.keys.disabledKeys(reader)));
      return inForce(text ?? '', Date.now()) ?? [];
    } catch (error) {
      if (error instanceof Refusal) return [];
      throw error;
    }
  }

  /**
   * Stores the `list` that `change` makes, and gives its result. If someone else has changed the list meanwhile,
   * `change` is called again with theirs. `now` is on Redis's clock.
   */
  async update<Result extends { list: KeyToggle[] }>(
    reader: string,
    change: (list: KeyToggle[], now: number) => Result,
  ): Promise<Result> {
    const key = this.keys.disabledKeys(reader);
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const [now, before] = await this.call((redis) => READ(redis, key));
      const list = inForce(before, now);
      if (!list) {
        throw invalidOption(
          `${key} is damaged, or from a newer release, so nothing was changed. Upgrade this command, or delete that key in Redis.`,
        );
      }
      const result = change(list, now);
      const after = result.list.length === 0 ? '' : JSON.stringify({ version: 1, keys: result.list });
      if (await this.call((redis) => REPLACE(redis, key, before, after))) return result;
    }
    throw new Outdated(`Others keep changing the disabled keys of ${reader}. Try again.`);
  }
}

function inForce(text: string, now: number): KeyToggle[] | undefined {
  return (text === '' ? [] : parseDisabledKeys(text))
    ?.filter(({ until = Infinity }) => until > now)
    .map((entry) => (noteSchema.safeParse(entry).success ? entry : { key: entry.key, until: entry.until }));
}
