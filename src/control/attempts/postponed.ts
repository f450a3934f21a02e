import type { Keys } from '../keys.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import { NOW, script } from '../redis/script.js';

/** An instance that has not reported for this long postpones no more, so only what is not yet due counts. */
const LIVE_MS = 3000;
/** Each instance reports every second, and reconnects within one. */
const RECOUNT_MS = 2500;

export interface Reservation {
  /** For the whole fleet. */
  cap: number;
  /** What this instance has postponed already, and so keeps whatever the others have. */
  due: [inMs: number, count: number][];
  /** That many, and any room that it would like on top. */
  wanted: number;
  /** The instance is stopping, and will postpone no more. */
  last: boolean;
}

/** The fleet's count of postponed messages. */
export interface Postponed {
  /** Gives how many this instance may have postponed in all. It never rejects. */
  reserve(reader: string, reservation: Reservation): Promise<number>;
}

export const POSTPONED_ALONE: Postponed = {
  reserve: (_, { cap, wanted }) => Promise.resolve(Math.min(cap, wanted)),
};

// One hash for each reader. A field is an instance. Its value is what it may postpone and when the field lapses, then
// until when it counts as live, and pairs of a time and how many are due then. Release 6743270 writes the first two.
const RESERVE = script<
  [instance: string, cap: number, wanted: number, liveMs: number, ...due: number[]],
  [granted: number, others: number]
>(`${NOW}
now = math.floor(now)
local fields, others, last = redis.call('HGETALL', KEYS[1]), 0, now
for i = 1, #fields, 2 do
  local its = {}
  for word in string.gmatch(fields[i + 1], '%d+') do its[#its + 1] = tonumber(word) end
  if (its[2] or 0) <= now or fields[i] == ARGV[1] then
    redis.call('HDEL', KEYS[1], fields[i])
  else
    local count = its[1]
    if (its[3] or its[2]) <= now then
      count = 0
      for at = 4, #its - 1, 2 do count = count + (its[at] > now and its[at + 1] or 0) end
    end
    others, last = others + count, math.max(last, its[2])
  end
end
local held, lapses, due = 0, now + ARGV[4], ''
for at = 5, #ARGV, 2 do
  held, lapses = held + ARGV[at + 1], math.max(lapses, now + ARGV[at])
  due = string.format('%s %d %d', due, now + ARGV[at], ARGV[at + 1])
end
local granted = math.max(held, math.min(tonumber(ARGV[3]), ARGV[2] - others))
if granted > 0 then
  redis.call('HSET', KEYS[1], ARGV[1], string.format('%d %d %d%s', granted, lapses, now + ARGV[4], due))
  redis.call('PEXPIRE', KEYS[1], string.format('%d', math.max(last, lapses) - now + 1))
end
return { granted, others }`);

/** What Redis last said of one reader. Times are readings of `performance.now`. */
interface Known {
  askedAt: number;
  granted: number;
  /** The others' counts that still hold, the latest last. */
  others: { count: number; until: number }[];
}

export class RedisPostponed implements Postponed {
  private readonly known = new Map<string, Known>();
  private readonly redis: RedisFeature;
  private readonly instance: string;

  constructor(
    features: RedisFeatures,
    private readonly keys: Keys,
    private readonly instancesOf: (reader: string) => number,
  ) {
    this.instance = features.instance;
    this.redis = features.add({
      failing: 'This instance keeps to its share of maxPostponed meanwhile.',
      back: 'Postponed messages are counted in Redis again.',
    });
  }

  async reserve(reader: string, { cap, wanted, due, last }: Reservation): Promise<number> {
    const key = this.keys.postponed(reader);
    const args = [this.instance, cap, wanted, last ? 0 : LIVE_MS] as const;
    const reply = await this.redis.ask(reader, RESERVE, key, ...args, ...due.flat());
    const now = performance.now();
    let known = this.known.get(reader);
    if (!known || now - known.askedAt > LIVE_MS)
      this.known.set(reader, (known = { askedAt: now, granted: 0, others: [] }));
    known.askedAt = now;
    const before = known.others.at(-1);
    if (!reply) {
      const free = Math.max(0, cap - known.granted - (before?.count ?? 0));
      return Math.min(wanted, known.granted + Math.floor(free / this.instancesOf(reader)));
    }
    // After an outage or a flush, Redis doesn't know of the others until they report. So a fall is believed only then.
    if (before) before.until = now + RECOUNT_MS;
    known.others = known.others.filter(({ count, until }) => until > now && count > reply[1]);
    known.others.push({ count: reply[1], until: Infinity });
    return (known.granted = Math.max(0, Math.min(reply[0], cap - known.others[0]!.count)));
  }
}
