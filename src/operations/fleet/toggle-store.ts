import { z } from 'zod';
import type { Act } from '../../control/history/history.js';
import type { Keys } from '../../control/keys.js';
import { Refusal } from '../../control/redis/errors.js';
import type { Call } from '../../control/redis/link.js';
import { NOW, script } from '../../control/redis/script.js';
import { parseStored } from '../../control/redis/stored.js';
import { disables } from '../../control/toggles/values.js';

export const MAX_NOTES = 1000;
/** Between two readings of when one key expires. */
export const EXPIRY_SLACK_MS = 100;

const READ = script<[], [now: string, ttlMs: number, value: string | null]>(`${NOW}
local value = redis.pcall('GET', KEYS[1])
if type(value) == 'table' then value = not string.find(value.err, 'WRONGTYPE') and redis.call('GET', KEYS[1]) end
return { string.format('%.3f', now), redis.call('PTTL', KEYS[1]), value and string.sub(value, 1, 200) }`);

const DISABLE = script<[...ttlMs: number[]], string>(
  `${NOW}
if ARGV[1] then redis.call('SET', KEYS[1], 'stopped', 'PX', ARGV[1]) else redis.call('SET', KEYS[1], 'stopped') end
return string.format('%.3f', now)`,
  { allowOom: true },
);

const ADD_NOTE = script<[field: string, note: string, maxNotes: number], null>(
  `if redis.call('HLEN', KEYS[1]) < tonumber(ARGV[3]) or redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 then
  redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
end`,
  { allowOom: true },
);

const DROP_NOTE = script<[field: string, note: string], null>(
  `if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then redis.call('HDEL', KEYS[1], ARGV[1]) end`,
);

/** A key that disables. One that was set by other means than `disable` has only `key` and `until`. */
export interface Toggle {
  key: string;
  /** When it expires, in Unix milliseconds. */
  until?: number;
  /** The reader or service that was named. */
  name?: string;
  by?: string;
  reason?: string;
  /** When it was set, in Unix milliseconds. */
  at?: number;
}

type Note = Omit<Toggle, 'key'> & { version: 1 };

const noteSchema = z.object({
  version: z.literal(1),
  name: z.string(),
  by: z.string().optional(),
  reason: z.string().optional(),
  at: z.number(),
  until: z.number().optional(),
});

/** Toggle keys as an operator sees them: each with a note of who set it, and why. */
export class ToggleStore {
  constructor(
    private readonly call: Call,
    private readonly keys: Keys,
  ) {}

  /**
   * Those of `keys`, and of all keys with a note, that disable. Notes that no longer apply are dropped.
   * With `onFailure`, what can't be read is passed over.
   */
  async disabling(keys: string[], onFailure?: (error: unknown) => undefined): Promise<Toggle[]> {
    const stored = await this.call((redis) => redis.hgetall(this.keys.notes)).catch(onFailure);
    const notes = new Map(Object.entries(stored ?? {}));
    const toggles = await Promise.all(
      [...new Set([...keys, ...notes.keys()])].map((key) =>
        this.readWithNote(key, notes.get(key)).catch(onFailure),
      ),
    );
    return toggles.filter((toggle) => toggle !== undefined);
  }

  async isSet(key: string): Promise<boolean> {
    return disables((await this.call((redis) => redis.get(key))) ?? undefined) === true;
  }

  /** Gives the time on the key's Redis node, on whose clock instances' read times are too. */
  async set(key: string, forMs: number | undefined): Promise<number> {
    const ttl = forMs === undefined ? [] : [Math.ceil(forMs)];
    try {
      return Number(await this.call((redis) => DISABLE(redis, key, ...ttl)));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // A user who may not run scripts can still do what redis-cli would.
      await this.call((redis) =>
        ttl[0] ? redis.set(key, 'stopped', 'PX', ttl[0]) : redis.set(key, 'stopped'),
      );
      return Date.now();
    }
  }

  /** The time on the key's Redis node. */
  now(key: string): Promise<number> {
    return this.call((redis) => READ(redis, key)).then(
      ([now]) => Number(now),
      () => Date.now(),
    );
  }

  /** Whether there was such a key. */
  async delete(key: string): Promise<boolean> {
    return (await this.call((redis) => redis.del(key))) > 0;
  }

  /** Call this after `set`: `disabling` deletes any note whose key is not set. */
  async addNote({ key, ...facts }: Toggle): Promise<void> {
    const json = JSON.stringify({ version: 1, ...facts } satisfies Note);
    await this.call((redis) => ADD_NOTE(redis, this.keys.notes, key, json, MAX_NOTES));
  }

  async deleteNote(key: string): Promise<void> {
    await this.call((redis) => redis.hdel(this.keys.notes, key));
  }

  private async readWithNote(key: string, json: string | undefined): Promise<Toggle | undefined> {
    const note = parseStored<Note>(json ?? null, noteSchema);
    const toggle = await this.read(key).catch(async (error: unknown) => {
      // A script can't name a key that its user may only read.
      if (!(error instanceof Refusal)) throw error;
      return (await this.isSet(key)) ? { key, until: note?.until } : undefined;
    });
    if (json === undefined) return toggle;
    if (toggle && note && Math.abs((note.until ?? 0) - (toggle.until ?? 0)) <= EXPIRY_SLACK_MS) {
      return { ...toggle, name: note.name, by: note.by, reason: note.reason, at: note.at };
    }
    // Redis refuses this to a read-only user. The next caller tries again.
    await this.call((redis) => DROP_NOTE(redis, this.keys.notes, key, json)).catch(() => {});
    return toggle;
  }

  private async read(key: string): Promise<Toggle | undefined> {
    const [now, ttlMs, value] = await this.call((redis) => READ(redis, key));
    if (!disables(value ?? undefined)) return undefined;
    return { key, until: ttlMs < 0 ? undefined : Math.round(Number(now) + ttlMs) };
  }
}

/** Adds the time to a toggle that was set by hand, which may still have the note of an earlier `disable`. */
export function dateToggle(toggle: Toggle, acts: Act[]): Toggle {
  const { key, until, at } = toggle;
  const [last, previous] = acts.filter((act) => act.key === key);
  if (last?.value === undefined || last.by !== undefined) return toggle;
  const outdated = at === undefined || (previous?.action === 'enable' && previous.at > at);
  return outdated ? { key, until, at: last.at } : toggle;
}
