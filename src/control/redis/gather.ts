import type { RedisFeature } from './features.js';
import { type Command, manyKeyScript } from './script.js';

type Argument = string | number;

/** A script holds Redis up while it runs. */
const MAX_KEYS = 500;

/** Runs a script once for each key, and gives each key's reply. */
export type KeyScript<Args extends Argument[], Reply> = Command<[keys: string[], args: Args[]], Reply[]>;

/** `lua` is written for one key, and always takes the same number of arguments. `prelude` runs once for all keys. */
export function keyScript<Args extends Argument[], Reply>(
  lua: string,
  { prelude = '', allowOom = false } = {},
): KeyScript<Args, Reply> {
  // ARGV is the number of arguments, and then each key's in turn. The last given also serve the keys that are left.
  const run = manyKeyScript<Reply[]>(
    `${prelude}
local function one(KEYS, ARGV)
${lua}
end
local keys, given = KEYS, ARGV
local replies, key, args, count, at = {}, {}, {}, tonumber(given[1]), 1
for i = 1, #keys do
  key[1] = keys[i]
  if given[at + 1] then
    for j = 1, count do args[j] = given[at + j] end
    at = at + count
  end
  replies[i] = one(key, args) or false
end
return replies`,
    { allowOom },
  );
  return (redis, _, keys, args) => {
    const last = args.at(-1)!;
    const differing = args.findLastIndex((each) => each.some((arg, at) => arg !== last[at])) + 1;
    return run(redis, keys, [last.length, ...args.slice(0, differing).flat(), ...last]);
  };
}

/** Hears undefined where `RedisFeature.ask` would give that. */
type Listener<Reply> = (reply: Reply | undefined) => void;

interface Request<Args, Reply> {
  readers: Set<string>;
  keys: string[];
  args: Args[];
  listeners: Listener<Reply>[];
}

interface Filling<Args, Reply> {
  /** Undefined once it has been sent. */
  request: Request<Args, Reply> | undefined;
  done: Promise<unknown>;
}

/**
 * Sends the keys of one tick in one call, since a call costs both ends far more than a key does. Where the keys may
 * be on several servers, each has a call of its own, and these leave in one write for each node.
 * Calls take effect in their order.
 */
export class Gatherer<Args extends Argument[], Reply> {
  private latest: Filling<Args, Reply> | undefined;

  constructor(
    private readonly redis: RedisFeature,
    private readonly script: KeyScript<Args, Reply>,
  ) {}

  ask(reader: string, key: string, ...args: Args): Promise<Reply | undefined> {
    return new Promise((resolve) => void this.add(reader, key, args, resolve));
  }

  /** As `ask`, without a promise for each key. The one that it gives resolves after the listeners of its whole call. */
  add(reader: string, key: string, args: Args, listener: Listener<Reply>): Promise<unknown> {
    let { latest } = this;
    if (!latest?.request || latest.request.keys.length === MAX_KEYS) latest = this.latest = this.begin();
    const request = latest.request!;
    request.readers.add(reader);
    request.keys.push(key);
    request.args.push(args);
    request.listeners.push(listener);
    return latest.done;
  }

  private begin(): Filling<Args, Reply> {
    const request: Request<Args, Reply> = { readers: new Set(), keys: [], args: [], listeners: [] };
    const send = (): Promise<unknown> => {
      latest.request = undefined;
      if (request.keys.length === 1 || this.redis.onOneServer()) return this.send(request);
      return Promise.all(split(request).map((single) => this.send(single)));
    };
    const latest: Filling<Args, Reply> = {
      request,
      done: new Promise((resolve) => process.nextTick(() => resolve(send()))),
    };
    return latest;
  }

  private async send({ readers, keys, args, listeners }: Request<Args, Reply>): Promise<void> {
    const replies = await this.redis.ask(readers, this.script, keys[0]!, keys, args);
    for (let at = 0; at < listeners.length; at++) listeners[at]!(replies?.[at]);
  }
}

function split<Args, Reply>({
  readers,
  keys,
  args,
  listeners,
}: Request<Args, Reply>): Request<Args, Reply>[] {
  return keys.map((key, at) => ({ readers, keys: [key], args: [args[at]!], listeners: [listeners[at]!] }));
}
