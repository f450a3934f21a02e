import { z } from 'zod';
import type { Keys } from '../keys.js';
import type { Call } from '../redis/link.js';
import { script } from '../redis/script.js';

export const MAX_ACTS = 1000;
/** The `value` of an act that disables. */
export const DISABLED = 'stopped';
const MAX_TEXT = 500;

const timeSchema = z.number().min(0).max(8.64e15);
const actSchema = z.object({
  /** In Unix milliseconds, by the clock of whoever recorded it. */
  at: timeSchema,
  /** A verb: `disable`, `enable`, `replay`, `purge` and so on. */
  action: z.string(),
  /** A reader's id, a service's name or a topic. */
  name: z.string(),
  by: z.string().optional(),
  reason: z.string().optional(),
  /** What was done, beyond the verb: `12 letters that match "timeout"`. */
  detail: z.string().optional(),
  /** When it ends by itself. */
  until: timeSchema.optional(),
  /** The Redis key that it changed. */
  key: z.string().optional(),
  /** What that key says from then on. Absent if it no longer has any effect. */
  value: z.string().optional(),
});

export type Act = z.infer<typeof actSchema>;
export type NewAct = Omit<Act, 'at'>;

const LAST_OF_KEY = `
local function lastOf(marker)
  for _, act in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do
    if string.find(act, marker, 1, true) then return act end
  end
  return ''
end`;

const LAST = script<[marker: string], string>(`${LAST_OF_KEY} return lastOf(ARGV[1])`);

const APPEND = script<[json: string, ...ifLastIs: string[]], null>(
  `${LAST_OF_KEY}
if ARGV[2] and lastOf(ARGV[2]) ~= ARGV[3] then return end
redis.call('LPUSH', KEYS[1], ARGV[1])
redis.call('LTRIM', KEYS[1], 0, ${MAX_ACTS - 1})`,
  { allowOom: true },
);

/** What operators have done: a list in Redis, newest first. Methods reject while Redis is away or refuses. */
export class History {
  constructor(
    private readonly call: Call,
    private readonly keys: Keys,
  ) {}

  async record(act: NewAct): Promise<void> {
    await this.append(encode({ at: Date.now(), ...act }));
  }

  /** Newest first. */
  async list(): Promise<Act[]> {
    const stored = await this.call((redis) => redis.lrange(this.keys.history, 0, MAX_ACTS - 1));
    return stored.flatMap((json) => decode(json) ?? []);
  }

  /**
   * Records what `explain` makes of the key's last act, if anything. Of the instances that notice one change,
   * one records it. `holds` says whether the key's value is still what was noticed. Resolves to the key's last act.
   */
  async recordChange(
    key: string,
    holds: (value: string | undefined) => boolean,
    explain: (last: Act | undefined) => Act | undefined,
  ): Promise<Act | undefined> {
    // Quotes inside a JSON string are escaped, so no user's text can look like this.
    const marker = `"key":${JSON.stringify(key)}`;
    const stored = await this.call((redis) => LAST(redis, this.keys.history, marker));
    const last = decode(stored);
    const act = explain(last);
    // The last act may be newer than what was noticed. A command changes its key before it records that.
    if (act && !holds((await this.call((redis) => redis.get(key))) ?? undefined)) return undefined;
    if (act) await this.append(encode({ ...act, key }), marker, stored);
    return act ?? last;
  }

  private append(json: string, ...ifLastIs: [marker: string, stored: string] | []): Promise<unknown> {
    return this.call((redis) => APPEND(redis, this.keys.history, json, ...ifLastIs));
  }
}

function encode(act: Act): string {
  const [by, reason, detail] = [act.by, act.reason, act.detail].map(
    (text) => text?.slice(0, MAX_TEXT) || undefined,
  );
  return JSON.stringify({ ...act, name: act.name.slice(0, MAX_TEXT), by, reason, detail });
}

function decode(json: string): Act | undefined {
  try {
    return actSchema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
