import { keyScript } from '../redis/gather.js';
import { NOW } from '../redis/script.js';
import { MEMBER_MS } from './table.js';

/** A dead instance's slots come free after this long. */
export const LEASE_MS = 20_000;
/** A holder reports each second. After this long without, it keeps what it holds, and is saved no more. */
const QUIET_MS = 3000;

export type Args = [id: string, sequence: number, limit: number, member: string, claims: string];
export type Reply = [
  now: number,
  limit: number,
  strictest: string,
  holders: number,
  unknown: 0 | 1,
  quiet: string,
  ...rivals: (number | string)[],
];

const PRELUDE = `${NOW}
now = math.floor(now)
local stamp = string.format('%d', now)`;

/**
 * One hash holds all keys of a limit, so one call serves every message of a turn, on a Cluster too. Its fields:
 *
 *     holders   <id>,<last report>,<sequence> ...
 *     members   <reader>,<limit>,<last report> ...      in a pool
 *     =<key>    <id>,<held>,<wanted>,<since> ...
 *
 * Claims come as `=<key> <running>,<asked>,<wanted>,<since> `. A limit of 0 takes the holder out. The reply ends with
 * the place and the rivals of each claim that has any.
 */
export const EXCHANGE = keyScript<Args, Reply | null>(
  `
local table_, me, limit, member = KEYS[1], ARGV[1], tonumber(ARGV[3]), ARGV[4]
local leaving = limit == 0
local head = redis.call('HMGET', table_, 'holders', 'members')

local holders, live, quiet, known, purge = {}, {}, {}, false, leaving
for entry, id, seen, sequence in string.gmatch(head[1] or '', '(([^ ,]+),(%d+),(%d+))') do
  if now - seen >= ${LEASE_MS} then
    purge = true
  elseif id == me then
    -- It was overtaken on a newer connection.
    if tonumber(sequence) > tonumber(ARGV[2]) then return false end
    known, live[id] = true, not leaving
  else
    holders[#holders + 1], live[id] = entry, true
    if now - seen >= ${QUIET_MS} then quiet[#quiet + 1] = id end
  end
end
if not leaving then holders[#holders + 1] = me .. ',' .. stamp .. ',' .. ARGV[2] end

local members, strictest = {}, member
if member ~= '' and not leaving then members[1] = member .. ',' .. ARGV[3] .. ',' .. stamp end
for entry, reader, its, seen in string.gmatch(head[2] or '', '(([^ ,]+),(%d+),(%d+))') do
  if now - seen < ${MEMBER_MS} and not (reader == member and its == ARGV[3]) then
    members[#members + 1] = entry
    if tonumber(its) < limit then limit, strictest = tonumber(its), reader end
  end
end
-- The first write decides whether a full Redis refuses the script, so it is one that needs room.
redis.call('HSET', table_, 'holders', table.concat(holders, ' '), 'members', table.concat(members, ' '))
redis.call('PEXPIRE', table_, ${MEMBER_MS})

local function keep(value, without)
  local kept, total = '', 0
  for entry, id, held in string.gmatch(value, '(([^ ,]+),(%d+),%d+,%d+ )') do
    if live[id] and id ~= without then kept, total = kept .. entry, total + held end
  end
  return kept, total
end

if purge then
  local all = redis.call('HGETALL', table_)
  for i = 1, #all, 2 do
    if string.sub(all[i], 1, 1) == '=' then
      local kept = keep(all[i + 1])
      if kept == '' then redis.call('HDEL', table_, all[i])
      elseif kept ~= all[i + 1] then redis.call('HSET', table_, all[i], kept) end
    end
  end
end

local reply = { now, limit, strictest, #holders, known and 0 or 1, table.concat(quiet, ' ') }
local fields, claims, count = {}, {}, 0
for field, claim in string.gmatch(ARGV[5], '([^ ]+) ([^ ]+)') do
  count = count + 1
  fields[count], claims[count] = field, claim
end
if count == 0 then return reply end

local function decide(value, claim)
  local running, asked, wanted, since = string.match(claim, '(%d+),(%d+),(%d+),(%d+)')
  local rivals, taken = keep(value, me)
  if wanted == '0' then return { rivals, rivals } end
  local held = math.max(tonumber(running), math.min(tonumber(asked), limit - taken))
  return { rivals, string.format('%s%s,%d,%s,%s ', rivals, me, held, wanted, since == '0' and stamp or since) }
end

-- Most keys of one call have the same value and the same claim, so each pair is decided once.
local values, decided, sets, deletes = redis.call('HMGET', table_, unpack(fields)), {}, {}, {}
for at = 1, count do
  local value, claim = values[at] or '', claims[at]
  decided[value] = decided[value] or {}
  local decision = decided[value][claim] or decide(value, claim)
  decided[value][claim] = decision
  if decision[1] ~= '' then
    reply[#reply + 1] = at - 1
    reply[#reply + 1] = decision[1]
  end
  if decision[2] == '' then
    deletes[#deletes + 1] = fields[at]
  else
    local last = #sets
    sets[last + 1], sets[last + 2] = fields[at], decision[2]
  end
end
if #sets > 0 then redis.call('HSET', table_, unpack(sets)) end
if #deletes > 0 then redis.call('HDEL', table_, unpack(deletes)) end
return reply`,
  { prelude: PRELUDE },
);
