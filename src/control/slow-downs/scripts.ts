// One hash for each reader or pool. A field is ALL or a key, and its value when its hold ends, on Redis's clock.
// "changed" is the time of the last write, so that a poll reads one field. "lifted" is the time of the last lifting.
import { keyScript } from '../redis/gather.js';
import { NOW, script } from '../redis/script.js';
import { ALL, MAX_HELD_KEYS, MAX_SLOW_DOWN_MS } from './slow-downs.js';

/** Ended holds are cleared out each time that the hash has grown by this much. */
const PRUNE_EVERY = 50;

const COMMON = `${NOW}
local key, stamp = KEYS[1], string.format('%.3f', now)
local function eachHold(visit)
  local fields = redis.call('HGETALL', key)
  for i = 1, #fields, 2 do
    if fields[i] ~= 'changed' and fields[i] ~= 'lifted' then visit(fields[i], (tonumber(fields[i + 1]) or 0) - now) end
  end
end`;

export const CHANGED = keyScript<[], string | null>(`return redis.call('HGET', KEYS[1], 'changed')`);

export const READ = script<[], [lifted: string | null, waits: [key: string, ms: number][]]>(`${COMMON}
local waits = {}
eachHold(function(field, ms) if ms > 0 then table.insert(waits, { field, math.ceil(ms) }) end end)
return { redis.call('HGET', key, 'lifted'), waits }`);

export const HOLD = script<[key: string, ms: number], null>(
  `${COMMON}
local size = redis.call('HLEN', key)
if size >= ${MAX_HELD_KEYS} or size % ${PRUNE_EVERY} == 0 then
  eachHold(function(field, ms) if ms <= 0 then size = size - redis.call('HDEL', key, field) end end)
end
local before = tonumber(redis.call('HGET', key, ARGV[1]))
if not before and ARGV[1] ~= '${ALL}' and size >= ${MAX_HELD_KEYS} then return end
redis.call('HSET', key, ARGV[1], string.format('%d', math.max(before or 0, math.ceil(now + ARGV[2]))), 'changed', stamp)
redis.call('PEXPIRE', key, ${MAX_SLOW_DOWN_MS})`,
  { allowOom: true },
);

/** Gives how many holds it has ended. */
export const LIFT = script<[], number>(
  `${COMMON}
if not redis.call('HGET', key, 'changed') then return 0 end
local ended = 0
eachHold(function(field, ms)
  redis.call('HDEL', key, field)
  if ms > 0 then ended = ended + 1 end
end)
redis.call('HSET', key, 'changed', stamp, 'lifted', stamp)
return ended`,
  { allowOom: true },
);
