// One hash for each reader. "<lane> <key>" holds a count, "busy<lane>" a time on Redis's clock, and "version" is 1.
import { MAX_LANES } from '../../formats/lane.js';
import type { Keys } from '../keys.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import { NOW, script } from '../redis/script.js';
import { CLAIM_MS, LaneHints, type LaneReport, type LaneTable, MAX_LANE_ENTRIES } from './hints.js';

/** After its last change. Lanes are found without it too. */
const KEEP_MS = 7 * 24 * 3_600_000;

const WRITES = `${NOW}
local key = KEYS[1]
local function put(entry, count)
  if redis.call('HLEN', key) <= ${MAX_LANE_ENTRIES + MAX_LANES} or redis.call('HGET', key, entry) then
    redis.call('HSET', key, entry, string.format('%.0f', count))
  end
end
local function busyUntil(lane) return tonumber(redis.call('HGET', key, 'busy' .. lane)) or 0 end
local function keepBusy(lane, ms)
  redis.call('HSET', key, 'busy' .. lane, string.format('%.0f', math.max(busyUntil(lane), now + ms)))
  redis.call('PEXPIRE', key, ${KEEP_MS})
end`;

/** ARGV is the number of lanes, a pair for each, and then three for each count. It gives whether the hash was there. */
const EXCHANGE = script<(string | number)[], [existed: number, now: number, fields: string[]]>(`${WRITES}
local existed = redis.call('HGET', key, 'version') and 1 or 0
local counts = 2 + 2 * ARGV[1]
for i = 2, counts - 1, 2 do keepBusy(ARGV[i], ARGV[i + 1]) end
for i = counts, #ARGV, 3 do
  local entry, least = ARGV[i], tonumber(ARGV[i + 2])
  if least < 0 then redis.call('HDEL', key, entry)
  else put(entry, math.max(least, (tonumber(redis.call('HGET', key, entry)) or 0) + ARGV[i + 1])) end
end
if existed == 0 then
  redis.call('HSET', key, 'version', 1)
  redis.call('PEXPIRE', key, ${KEEP_MS})
end
return { existed, math.floor(now), redis.call('HGETALL', key) }`);

const CLAIM = script<[key: string, ...lanes: number[]], number>(`${WRITES}
local function choose()
  for i = 2, #ARGV do
    if redis.call('HGET', key, ARGV[i] .. ' ' .. ARGV[1]) then return ARGV[i], true end
  end
  for i = 2, #ARGV do
    if busyUntil(ARGV[i]) <= now then return ARGV[i] end
  end
  return ARGV[2]
end
local lane, known = choose()
if not known then put(lane .. ' ' .. ARGV[1], 0) end
keepBusy(lane, ${CLAIM_MS})
return tonumber(lane)`);

/** The process keeps a copy of each table, which serves while Redis is away and restores what Redis has missed or lost. */
export class RedisLaneHints extends LaneHints {
  private readonly redis: RedisFeature;
  /** The readers whose hash has been in Redis, and those whose copy knows more than Redis. */
  private readonly written = new Set<string>();
  private readonly ahead = new Set<string>();

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
  ) {
    super(() => performance.now());
    this.redis = features.add({
      failing: "Each instance chooses a key's lane by itself meanwhile.",
      back: 'Lanes are shared through Redis again.',
    });
  }

  override async exchange(reader: string, report: LaneReport): Promise<LaneTable> {
    const own = await super.exchange(reader, report);
    const sent = this.ahead.delete(reader) ? wholeOf(own) : report;
    const busy = sent.busyMs.flatMap(([lane, ms]) => [lane, Math.round(ms)]);
    const args = [sent.busyMs.length, ...busy, ...sent.counts.flat()];
    const reply = await this.redis.ask(reader, EXCHANGE, this.keys.lanes(reader), ...args);
    const isLost = reply?.[0] === 0 && sent === report && this.written.has(reader);
    if (reply) this.written.add(reader);
    if (reply && !isLost) return this.keep(reader, tableOf(reply[1], reply[2]));
    this.ahead.add(reader);
    return own;
  }

  override async claim(reader: string, key: string, lanes: number[]): Promise<number> {
    const lane = await this.redis.ask(reader, CLAIM, this.keys.lanes(reader), key, ...lanes);
    return super.claim(reader, key, lane === undefined ? lanes : [lane]);
  }

  private keep(reader: string, table: LaneTable): LaneTable {
    const stored = this.storedOf(reader);
    stored.counts = new Map(table.counts);
    stored.busyUntil = new Map([...table.busyMs].map(([lane, ms]) => [lane, this.now() + ms]));
    return table;
  }
}

function wholeOf({ counts, busyMs }: LaneTable): LaneReport {
  return { counts: [...counts].map(([entry, count]) => [entry, 0, count]), busyMs: [...busyMs] };
}

function tableOf(now: number, fields: string[]): LaneTable {
  const table: LaneTable = { counts: new Map(), busyMs: new Map() };
  for (let at = 0; at < fields.length; at += 2) {
    const [field, value] = [fields[at]!, Number(fields[at + 1]) || 0];
    const [, busy, lane] = /^(?:busy(\d+)$|(\d+) )/.exec(field) ?? [];
    if (Number(lane) < MAX_LANES) table.counts.set(field, value);
    else if (Number(busy) < MAX_LANES) table.busyMs.set(Number(busy), value - now);
  }
  return table;
}
