import { SPEND_LUA } from './budgets.js';

const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + time[2] / 1000`;

/** Each touches one key, so each runs on a Cluster. */
export const SCRIPTS = {
  spend: `${NOW}${SPEND_LUA}`,

  readToggle: `${NOW}
local value = redis.pcall('GET', KEYS[1])
if type(value) == 'table' then value = '(not a string)' end
return { string.format('%.3f', now), redis.call('PTTL', KEYS[1]), value and string.sub(value, 1, 200) }`,

  // Also renews: the holder's token takes its own lease again.
  claim: `
local holder = redis.call('GET', KEYS[1])
if holder == 'finished' then return 'finished' end
if holder and holder ~= ARGV[1] then return 'running' end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 'claimed'`,

  release: `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`,

  // A roll is a sorted set of names, scored by when each lapses. A new roll also gets the name in ARGV[3].
  enrol: `${NOW}
if ARGV[3] and redis.call('EXISTS', KEYS[1]) == 0 then redis.call('ZADD', KEYS[1], now + ARGV[4], ARGV[3]) end
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return redis.call('ZCARD', KEYS[1])`,

  readRoll: `${NOW}
return redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf')`,

  dropNote: `if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then redis.call('HDEL', KEYS[1], ARGV[1]) end`,
};

/** The scripts, as ioredis adds them to a client. */
export interface Scripts {
  spend(
    key: string,
    limit: number,
    perMs: number,
    wanted: number,
    kind: 'paced' | 'unpaced',
  ): Promise<[granted: number, retryInMs: number]>;
  readToggle(key: string): Promise<[now: string, ttlMs: number, value: string | null]>;
  claim(key: string, token: string, leaseMs: number): Promise<'claimed' | 'finished' | 'running'>;
  release(key: string, token: string): Promise<null>;
  enrol(key: string, name: string, ttlMs: number, ...ifNew: [string, number] | []): Promise<number>;
  readRoll(key: string): Promise<string[]>;
  dropNote(key: string, field: string, note: string): Promise<null>;
}
