// How the readers of a pool take turns at its budget: start-time fair queueing. Each reader has a count of the tokens
// that it has had, divided by its weight. While another reader waits, none may get far ahead of that one's count.
// Like the budgets, it is written twice: for the process's memory, and in Lua for Redis.
import { crc32 } from 'node:zlib';
import { LOWER_SHARE, rankOf } from '../priority.js';
import { type Budget, type Grant, type Spending, TAKE } from './spending.js';

/** A reader may be ahead by what the budget gives in this time, so that no token is lost while the next one asks. */
const LEAD_MS = 100;
/** A reader that was refused counts as waiting until this long after it was told to ask again. */
const PATIENCE_MS = { paced: 300, other: 1500 };
/** A reader's count is kept for this long after it has stopped waiting. */
const KEEP_MS = 2000;
const MAX_READERS = 256;

/** Stored as JSON. `countBefore` is its count before its last grant. */
export type Turn = [
  reader: number,
  rank: number,
  count: number,
  waitsUntil: number,
  keptUntil: number,
  countBefore: number,
];

/** A number that stands for the budget's reader, or 0 if it takes no turns. */
export function memberOf({ priority, reader }: Budget): number {
  return priority === undefined ? 0 : crc32(reader) + 1;
}

/** Has `spend` take no more than is the reader's turn. Gives its grant, and the turns to keep. */
export function takeInTurn(
  { budget, count, least }: Spending,
  stored: Turn[],
  now: number,
  spend: (count: number) => Grant,
): { grant: Grant; turns: Turn[] } {
  const [member, rank] = [memberOf(budget), rankOf(budget.priority)];
  const intervalMs = budget.perMs / budget.limit;
  const lead = Math.max(1, LEAD_MS / intervalMs);
  const live = stored.filter((turn) => turn[4] > now);
  const others = live.filter(([reader]) => reader !== member).slice(0, MAX_READERS);
  const waiting = others.filter((turn) => turn[3] > now);
  const slowest = Math.min(...waiting.map((turn) => turn[2]));
  // Time away earns a reader its next turn, and no more.
  const floor = waiting.length > 0 ? Math.min(...waiting.map((turn) => turn[5])) - lead : 0;
  const last = live.find(([reader]) => reader === member);
  const had = Math.max(last?.[2] ?? 0, floor);
  const weight = weightOf(rank, others);
  const room = slowest + lead - had;
  const isTurn = room > 0;
  const grant = spend(isTurn ? Math.min(count, Math.max(least, Math.ceil(room * weight))) : 0);
  const retryInMs = Math.max(
    grant.retryInMs,
    isTurn ? 0 : Math.ceil(Math.min(LEAD_MS, Math.max(1, -room) * intervalMs)),
  );
  const isShort = grant.granted < count;
  const waitsUntil = isShort
    ? Math.floor(now) + retryInMs + PATIENCE_MS[budget.paced ? 'paced' : 'other']
    : 0;
  const keptUntil = Math.max(Math.floor(now), waitsUntil) + KEEP_MS;
  const before = grant.granted > 0 ? had : Math.max(last?.[5] ?? 0, floor);
  const own: Turn = [member, rank, had + grant.granted / weight, waitsUntil, keptUntil, before];
  return {
    grant: { ...grant, retryInMs, contended: others.length > 0 },
    turns: isShort || others.length > 0 ? [...others, own] : [],
  };
}

export function takesTurns({ budget, action }: Spending): boolean {
  return action === TAKE && budget.priority !== undefined;
}

/** Readers of the highest priority have a weight of 1. Each lower priority gets a ninth of what the one above it does. */
function weightOf(rank: number, others: Turn[]): number {
  const readers = [0, 1, 2].map(
    (each) => others.filter((turn) => turn[1] === each).length + Number(each === rank),
  );
  const above = readers.slice(0, rank).filter(Boolean);
  return ((above[0] ?? readers[rank]!) * (LOWER_SHARE / (1 - LOWER_SHARE)) ** above.length) / readers[rank]!;
}

export const TURNS_LUA = `
local function inTurn(key, member, rank, limit, perMs, paced, count, least, spend)
  local intervalMs = perMs / limit
  local lead, stored = math.max(1, ${LEAD_MS} / intervalMs), redis.call('GET', key)
  local turns, readers, slowest, floor, had, before, keptUntil = {}, { [0] = 0, 0, 0 }, math.huge, math.huge, 0, 0, 0
  readers[rank] = 1
  for _, turn in ipairs(stored and cjson.decode(stored) or {}) do
    if turn[5] > now and turn[1] == member then
      had, before = turn[3], turn[6]
    elseif turn[5] > now and #turns < ${MAX_READERS} then
      turns[#turns + 1], readers[turn[2]], keptUntil = turn, readers[turn[2]] + 1, math.max(keptUntil, turn[5])
      if turn[4] > now then slowest, floor = math.min(slowest, turn[3]), math.min(floor, turn[6] - lead) end
    end
  end
  if floor < math.huge then had, before = math.max(had, floor), math.max(before, floor) end
  local weight, top = 1, nil
  for each = 0, rank - 1 do
    if readers[each] > 0 then weight, top = weight * ${LOWER_SHARE / (1 - LOWER_SHARE)}, top or readers[each] end
  end
  weight = weight * (top or readers[rank]) / readers[rank]
  local room = slowest + lead - had
  local granted, retryInMs, left, fullInMs = spend(room > 0 and math.min(count, math.max(least, math.ceil(room * weight))) or 0)
  if room <= 0 then retryInMs = math.max(retryInMs, math.ceil(math.min(${LEAD_MS}, math.max(1, -room) * intervalMs))) end
  local contended = #turns > 0
  local waitsUntil = granted < count and math.floor(now) + retryInMs + (paced and ${PATIENCE_MS.paced} or ${PATIENCE_MS.other}) or 0
  if granted < count or contended then
    local own = { member, rank, had + granted / weight, waitsUntil, math.max(math.floor(now), waitsUntil) + ${KEEP_MS}, granted > 0 and had or before }
    turns[#turns + 1] = own
    redis.call('SET', key, cjson.encode(turns), 'PX', string.format('%d', math.ceil(math.max(keptUntil, own[5]) - now)))
  elseif stored then
    redis.call('DEL', key)
  end
  return granted, retryInMs, left, fullInMs, contended and 1 or 0
end`;
