// One hash for each reader. A field is a message, and its value the record's numbers, then a stamp, then "@" and the
// second of the last write. The field is the part of the message's identity before its "#", and the stamp is the part
// after it. Twins on two nodes with one --node-id differ only there, and the second gets its whole identity as a field.
import { NOW, script } from '../redis/script.js';
import { APPLY_LUA, AT, KEEP_MS } from './record.js';

export const FORGET = '-';
/** A record that has not been written or due for this long is taken for that of a message that is gone. */
const STALE_MS = 15 * 60_000;
/** Records count as being evicted for this long after one that was not stale had to go. */
export const EVICTING_MS = 60_000;
const STAMP = AT.before + 2;

const FIND = `${NOW}
local key = KEYS[1]
local function numbers(text)
  local list = {}
  for word in string.gmatch(string.match(text or '', '[^@]*'), '%S+') do list[#list + 1] = tonumber(word) or 0 end
  return list
end
local function find(message)
  local field, stamp = string.match(message, '([^#]*)#?(%d*)')
  stamp = (tonumber(stamp) or 0) + 1
  local whole = string.format('%s#%d', field, stamp)
  local found = redis.call('HMGET', key, field, whole)
  if found[2] then return whole, numbers(found[2]), stamp end
  local record = found[1] and numbers(found[1]) or {}
  if (record[${STAMP}] or stamp) ~= stamp then return whole, {}, stamp end
  return field, record, stamp
end`;

/** Gives whether records are being evicted, and then each message's numbers. */
export const READ = script<string[], [evicting: number, ...records: string[]]>(`${FIND}
local reply = { now - (tonumber(redis.call('HGET', key, 'evicted')) or 0) < ${EVICTING_MS} and 1 or 0 }
for i = 1, #ARGV do reply[i + 1] = table.concat((select(2, find(ARGV[i]))), ' ') end
return reply`);

/** ARGV holds the cap, then pairs of a message and either FORGET or a change's numbers. */
export const WRITE = script<[most: number, ...pairs: string[]], number>(`${FIND}
${APPLY_LUA}
local size
local function evict()
  local page = redis.call('HSCAN', key, redis.call('HGET', key, 'cursor') or '0', 'COUNT', 16)
  local oldest, oldestAt = nil, math.huge
  for i = 1, #page[2], 2 do
    local at = tonumber(string.match(page[2][i + 1], '@(%d+)'))
    at = at and math.max(at * 1000, numbers(page[2][i + 1])[${AT.dueAt + 1}] or 0)
    if at and at < oldestAt then oldest, oldestAt = page[2][i], at end
  end
  redis.call('HSET', key, 'cursor', page[1])
  if not oldest then return 0 end
  if now - oldestAt < ${STALE_MS} then redis.call('HSET', key, 'evicted', string.format('%d', math.floor(now))) end
  return redis.call('HDEL', key, oldest)
end
for i = 2, #ARGV, 2 do
  local field, record, stamp = find(ARGV[i])
  if ARGV[i + 1] == '${FORGET}' then
    redis.call('HDEL', key, field)
  else
    size = size or redis.call('HLEN', key)
    if #record == 0 and size >= tonumber(ARGV[1]) then size = size - evict() end
    apply(record, numbers(ARGV[i + 1]))
    record[${STAMP}] = stamp
    size = size + redis.call('HSET', key, field, table.concat(record, ' ') .. '@' .. math.floor(now / 1000))
  end
end
if size then redis.call('PEXPIRE', key, ${KEEP_MS}) end
return 1`);
