// Each algorithm is written twice, side by side in its file: for the process's memory, and in Lua for Redis.
import { BUCKET_LUA, spendBucket } from './bucket.js';
import { rankOf } from '../priority.js';
import { type Budget, type Spending, type Spent, TAKE } from './spending.js';
import { memberOf, takesTurns, TURNS_LUA } from './turns.js';
import { spendWindow, WINDOW_LUA } from './window.js';

export function apply(spending: Spending, state: number[], now: number): Spent {
  return (spending.budget.paced ? spendBucket : spendWindow)(spending, state, now);
}

export function spend(budget: Budget, state: number[], wanted: number, now: number, least = 1): Spent {
  return apply({ budget, key: '', action: TAKE, count: wanted, least, grantedAt: 0 }, state, now);
}

/** One of `instances` equal parts. A part of less than one token becomes a longer period. */
export function shareOf(budget: Budget, instances: number): Budget {
  const limit = Math.max(1, Math.floor(budget.limit / instances));
  const perMs = (budget.perMs * limit * instances) / budget.limit;
  return { ...budget, limit, perMs: budget.paced ? perMs : Math.max(perMs, budget.perMs) };
}

/** As one argument, since the client's cost is by the argument. */
export function encode(spendings: Spending[]): string {
  const numbers: number[] = [];
  for (const spending of spendings) {
    const { budget, action, count, least, grantedAt } = spending;
    // One that takes turns has no earlier grant, so its reader goes in that place, and its rank in that of the action.
    if (takesTurns(spending))
      numbers.push(
        budget.limit,
        budget.perMs,
        Number(budget.paced),
        -1 - rankOf(budget.priority),
        count,
        least,
        memberOf(budget),
      );
    else numbers.push(budget.limit, budget.perMs, Number(budget.paced), action, count, least, grantedAt);
  }
  return JSON.stringify(numbers);
}

/**
 * Expects `now`. Takes each spending's key, followed by that of its turns if it takes any, and what `encode` makes of
 * the spendings. Gives the time, and then five numbers for each: the grant, the time until the next, the tokens that are
 * left, the time until the budget is full, and whether other readers use it.
 */
export const SPEND_LUA = `
local nowText = string.format('%.17g', now)
local function load(key)
  local words, count = {}, 0
  for word in string.gmatch(redis.call('GET', key) or '', '%S+') do
    count = count + 1
    words[count] = word
  end
  return words
end
local function save(key, words, keepMs)
  redis.call('SET', key, table.concat(words, ' '), 'PX', string.format('%d', math.ceil(keepMs) + 1))
end
${BUCKET_LUA}
${WINDOW_LUA}
${TURNS_LUA}
local given, reply, used = cjson.decode(ARGV[1]), { nowText }, 0
for at = 0, #given - 1, 7 do
  local limit, perMs, paced, action, count, least, grantedAt = unpack(given, at + 1, at + 7)
  local spend, key, to = paced == 1 and bucket or window, KEYS[used + 1], #reply
  if action >= 0 then
    reply[to + 1], reply[to + 2], reply[to + 3], reply[to + 4] = spend(key, limit, perMs, action, count, least, grantedAt)
    reply[to + 5], used = 0, used + 1
  else
    reply[to + 1], reply[to + 2], reply[to + 3], reply[to + 4], reply[to + 5] = inTurn(
      KEYS[used + 2], grantedAt, -1 - action, limit, perMs, paced == 1, count, least,
      function(most) return spend(key, limit, perMs, ${TAKE}, most, least, 0) end)
    used = used + 2
  end
end
return reply`;
