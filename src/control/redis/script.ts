import { createHash } from 'node:crypto';
import { messageOf } from '../../errors.js';
import type { RedisClient } from './client.js';

/** A plain command or a script. It touches one key, so it runs on a Cluster. */
export type Command<Args extends unknown[], Reply> = (
  redis: RedisClient,
  key: string,
  ...args: Args
) => Promise<Reply>;

/** Lua that sets `now`, in Unix milliseconds on Redis's clock. */
export const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + time[2] / 1000`;

// Redis 7.0 doesn't say which of a script's commands it has refused, and 6.2 loses the text of an error that is
// raised as a table. So the refusal is returned, with the command's name.
const BEFORE = `local refusal
local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  local reason = string.gsub(string.gsub(reply.err, '^@user_script: %d+: %-?', ''), '%s+$', '')
  refusal = { err = reason .. ' [in ' .. command .. ']' }
  error(refusal.err)
end
local ran, result = pcall(function()
`;
const AFTER = `
end)
if not ran and not refusal then error(result, 0) end
return refusal or result`;

type Run<Reply> = (redis: RedisClient, keyCount: number, ...args: unknown[]) => Promise<Reply>;

/** `allowOom` lets it write at `maxmemory`. That is for the few small keys that operators rely on. */
export function script<Args extends (string | number)[], Reply>(
  lua: string,
  options?: { allowOom?: boolean },
): Command<Args, Reply> {
  const run = prepare<Reply>(lua, options);
  return (redis, key, ...args) => run(redis, 1, key, ...args);
}

/** A script whose keys must be on one server. See `OneServer`. */
export function manyKeyScript<Reply>(
  lua: string,
  options?: { allowOom?: boolean },
): (redis: RedisClient, keys: string[], args: (string | number)[]) => Promise<Reply> {
  const run = prepare<Reply>(lua, options);
  return (redis, keys, args) => run(redis, keys.length, keys, args);
}

function prepare<Reply>(lua: string, { allowOom = false } = {}): Run<Reply> {
  const source = BEFORE + lua.replaceAll('redis.call(', 'call(') + AFTER;
  const plain = define<Reply>(source);
  if (!allowOom) return plain;
  const flagged = define<Reply>(`#!lua flags=allow-oom\n${source}`);
  /** Before Redis 7, scripts have no flags. */
  const withoutFlags = new WeakSet<RedisClient>();
  return (redis, ...args) => {
    if (withoutFlags.has(redis)) return plain(redis, ...args);
    return flagged(redis, ...args).catch((error: unknown) => {
      if (!/^NOSCRIPT|near '#'/.test(messageOf(error))) throw error;
      if (messageOf(error).includes("near '#'")) withoutFlags.add(redis);
      return plain(redis, ...args);
    });
  };
}

/** ioredis flattens the arrays among the arguments. */
function define<Reply>(lua: string): Run<Reply> {
  const name = `script${createHash('sha1').update(lua).digest('hex')}`;
  return (redis, keyCount, ...args) => {
    const methods = redis as unknown as Record<string, (...args: unknown[]) => Promise<Reply>>;
    if (!methods[name]) redis.defineCommand(name, { lua });
    return methods[name]!(keyCount, ...args);
  };
}
