// A ramp's key holds when it began, in Unix milliseconds on Redis's clock, and for how many it lasts.
import { NOW, script } from '../redis/script.js';

export const MIN_RAMP_MS = 1000;
export const MAX_RAMP_MS = 24 * 3_600_000;
/** The key outlasts its ramp, so that an instance that hears late of the enabling does not begin another. */
const KEEP_MS = 600_000;

/** Begins a ramp, unless one has begun in the last `unlessWithinMs`. */
export const BEGIN_RAMP = script<[durationMs: number, unlessWithinMs: number], null>(
  `${NOW}
local began = tonumber(string.match(redis.call('GET', KEYS[1]) or '', '^%d+'))
if began and now - began < tonumber(ARGV[2]) then return end
redis.call('SET', KEYS[1], string.format('%d %d', math.floor(now), math.floor(ARGV[1])), 'PX', string.format('%d', math.floor(ARGV[1]) + ${KEEP_MS}))`,
  { allowOom: true },
);

export const TIME = script<[], number>(`${NOW} return math.floor(now)`);

export function parseRamp(text: string | null): { beganAt: number; durationMs: number } | undefined {
  const [, beganAt, durationMs] = /^(\d+) (\d+)/.exec(text ?? '') ?? [];
  return beganAt
    ? { beganAt: Number(beganAt), durationMs: Math.min(MAX_RAMP_MS, Number(durationMs)) }
    : undefined;
}
