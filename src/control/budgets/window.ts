import { POSTDATE, type Spending, type Spent, TAKE } from './spending.js';

/** Past this many grants in a window, those close together are merged, which bounds the state. */
const EXACT_GRANTS = 32;
/** So are grants that together are this small a part of the limit. That keeps an unreached limit cheap to check. */
const SMALL_PART = 64;
const SMALL_SLOTS = 4;

/**
 * A sliding window. The state is the time and the size of each grant in it, oldest first. A merged grant has the later
 * time, and one above the limit is dated ahead by its debt.
 */
export function spendWindow(spending: Spending, state: number[], now: number): Spent {
  const { action, count, least, grantedAt } = spending;
  const { limit, perMs } = spending.budget;
  const grants: number[] = [];
  let used = 0;
  let back = action !== TAKE && grantedAt + perMs > now ? count : 0;
  for (let i = 0; i < state.length; i += 2) {
    const at = state[i]!;
    if (at + perMs <= now) continue;
    const returned = at >= grantedAt ? Math.min(back, state[i + 1]!) : 0;
    const size = state[i + 1]! - returned;
    back -= returned;
    used += size;
    if (size > 0) grants.push(at, size);
  }

  const free = Math.floor(limit - used);
  const threshold = Math.min(least, limit);
  const granted = action === TAKE && free >= threshold ? Math.min(count, Math.max(least, free)) : 0;
  const added = action === POSTDATE ? count : granted;
  if (added > 0) {
    const [at = -Infinity, size = 0] = grants.slice(-2);
    const together = (slots: number) =>
      Math.floor((at * slots) / perMs) === Math.floor((now * slots) / perMs);
    const small = (size + added) * SMALL_PART <= limit && together(SMALL_SLOTS);
    const merge = small || (grants.length >= 2 * EXACT_GRANTS && together(EXACT_GRANTS));
    if (merge) grants.length -= 2;
    grants.push(now + Math.max(0, added / limit - 1) * perMs, merge ? size + added : added);
  }

  let retryInMs = 0;
  let lacking = action === TAKE && granted < count ? (granted > 0 ? 1 : threshold) - free + granted : 0;
  for (let i = 0; lacking > 0 && i < grants.length; i += 2) {
    lacking -= grants[i + 1]!;
    retryInMs = Math.ceil(grants[i]! + perMs - now);
  }
  return { granted, retryInMs, state: grants, keepMs: Math.max(0, (grants.at(-2) ?? now) - now) + perMs };
}

// Times stay the text that they were stored as, since printing numbers is the dearest part.
export const WINDOW_LUA = `
local function together(at, slots, perMs)
  return math.floor(at * slots / perMs) == math.floor(now * slots / perMs)
end
local function window(key, limit, perMs, action, count, least, grantedAt)
  local grants, last, used, newest = {}, 0, 0, -math.huge
  local back = action ~= ${TAKE} and grantedAt + perMs > now and count or 0
  for atText, sizeText in string.gmatch(redis.call('GET', key) or '', '(%S+) (%S+)') do
    local at, size = tonumber(atText), tonumber(sizeText)
    if at and size and at + perMs > now then
      if back > 0 and at >= grantedAt then
        local returned = math.min(back, size)
        size, back = size - returned, back - returned
        sizeText = string.format('%d', size)
      end
      if size > 0 then
        grants[last + 1], grants[last + 2] = atText, sizeText
        last, used, newest = last + 2, used + size, at
      end
    end
  end

  local free, threshold = math.floor(limit - used), math.min(least, limit)
  local granted = action == ${TAKE} and free >= threshold and math.min(count, math.max(least, free)) or 0
  local added = action == ${POSTDATE} and count or granted
  if added > 0 then
    local merged = (grants[last] or 0) + added
    local small = merged * ${SMALL_PART} <= limit and together(newest, ${SMALL_SLOTS}, perMs)
    local merge = small or (last >= ${2 * EXACT_GRANTS} and together(newest, ${EXACT_GRANTS}, perMs))
    if not merge then last = last + 2 end
    newest = now + math.max(0, added / limit - 1) * perMs
    grants[last - 1] = newest == now and nowText or string.format('%.17g', newest)
    grants[last] = added == 1 and not merge and '1' or string.format('%d', merge and merged or added)
  end
  if added > 0 or action ~= ${TAKE} then save(key, grants, math.max(0, newest - now) + perMs) end

  local retryInMs = 0
  local lacking = action == ${TAKE} and granted < count and (granted > 0 and 1 or threshold) - free + granted or 0
  for i = 1, last, 2 do
    if lacking <= 0 then break end
    lacking, retryInMs = lacking - grants[i + 1], math.ceil(grants[i] + perMs - now)
  end
  return granted, retryInMs, math.max(0, free - added), math.ceil((last > 0 and newest or now) + perMs - now)
end`;
