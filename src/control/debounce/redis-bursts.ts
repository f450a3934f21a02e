import type { Keys } from '../keys.js';
import type { Lease } from '../lease.js';
import type { RedisFeature, RedisFeatures } from '../redis/features.js';
import { Gatherer, keyScript } from '../redis/gather.js';
import { NOW } from '../redis/script.js';
import { type Arrival, type Burst, Bursts, isOlder, keepMsOf, type Turn } from './bursts.js';

/** An outage as short as this is waited out, since an instance that goes on alone may run an older message last. */
const PATIENCE_MS = 5000;
const GO = 0;
const SUPERSEDED = -1;
const BUSY = -2;

/** `resume` is a `release` for a key whose newest message has yet to run, so its burst begins if Redis has missed it. */
type Action = 'first' | 'again' | 'renew' | 'release' | 'resume';

// A key holds "newest,twin,firstAt,lastAt,holder,heldUntil". Every action raises the newest order, so any of them makes
// up for writes that Redis has missed. A holder is an instance and the number of its request, and a release frees that
// request and the earlier ones. The reply is a constant above, or the milliseconds until the burst is over.
const TURN = keyScript<[request: string], number>(
  `
local action, order, twin, caller, wait, maxWait, leaseMs, keepMs =
  string.match(ARGV[1], '(%a+),(%d*),(%d*),([%x.]+),(%d+),(%d+),(%d+),(%d+)')
local stored = redis.call('GET', KEYS[1])
local newest, newestTwin, firstAt, lastAt, holder, heldUntil =
  string.match(stored or '', '(%d*),(%d*),(%d+),(%d+),([%x.]*),(%d+)')
if not newest then newest, newestTwin, firstAt, lastAt, holder, heldUntil = '', '', '0', '0', '', '0' end
local arrives = action == 'first' or action == 'again'
if order > newest then
  newest, newestTwin = order, twin
  if arrives or action == 'resume' then
    lastAt = stamp
    if firstAt == '0' then firstAt = stamp end
  end
elseif action == 'first' and order ~= '' and firstAt ~= '0' then
  lastAt = stamp
end
local reply = ${GO}
if action == 'release' or action == 'resume' then
  local instance, request = string.match(caller, '(%x+)%.(%d+)')
  local held = string.match(holder, '^' .. instance .. '%.(%d+)')
  if held and tonumber(held) <= tonumber(request) then holder, heldUntil = '', '0' end
else
  if arrives and order ~= '' then
    if order ~= newest and (twin == '' or twin ~= newestTwin) then reply = ${SUPERSEDED}
    elseif firstAt ~= '0' then reply = math.max(0, math.min(lastAt + wait, firstAt + maxWait) - now) end
  end
  if reply == ${GO} and holder ~= caller and tonumber(heldUntil) > now then reply = ${BUSY} end
  if reply == ${GO} then
    holder, heldUntil = caller, string.format('%.0f', now + leaseMs)
    if arrives and order ~= '' then firstAt = '0' end
  end
end
local value = newest .. ',' .. newestTwin .. ',' .. firstAt .. ',' .. lastAt .. ',' .. holder .. ',' .. heldUntil
if value ~= stored then redis.call('SET', KEYS[1], value, 'PX', keepMs) end
return reply`,
  { prelude: `${NOW}\nnow = math.floor(now)\nlocal stamp = string.format('%.0f', now)` },
);

/** The process also remembers what it has seen. That spares Redis the returns of older messages, and serves in an outage. */
export class RedisBursts extends Bursts {
  private readonly redis: RedisFeature;
  private readonly turns: Gatherer<[request: string], number>;
  private requests = 0;
  /** The last request that Redis missed. It and those before it may have landed late, and taken their keys. */
  private lastMissed = 0;

  constructor(
    private readonly features: RedisFeatures,
    private readonly keys: Keys,
  ) {
    super(() => performance.now());
    this.redis = features.add({
      failing: '@Debounce skips only what this process knows to be older meanwhile.',
      back: '@Debounce uses Redis again.',
    });
    this.turns = new Gatherer(this.redis, TURN);
  }

  override arrive(arrival: Arrival): Turn | Promise<Turn> {
    const burst = this.note(arrival);
    if (!arrival.isFirst && isOlder(arrival, burst)) return 'superseded';
    const request = ++this.requests;
    return new Promise((resolve) => {
      void this.send(arrival.isFirst ? 'first' : 'again', arrival, request, (reply) =>
        resolve(
          reply === undefined
            ? this.alone(arrival, request, burst)
            : this.obey(arrival, request, burst, reply),
        ),
      );
    });
  }

  private obey(arrival: Arrival, request: number, burst: Burst, reply: number): Turn {
    if (reply === SUPERSEDED) return 'superseded';
    // Redis may have forgotten a newer message, or a call that began here in an outage.
    const own = isOlder(arrival, burst) ? 'superseded' : reply === GO && this.lease(arrival, burst);
    if (typeof own === 'object') return this.shared(own, arrival, request, burst);
    if (own) void this.release(arrival, request, burst);
    return own || (reply === BUSY ? 'busy' : reply);
  }

  private async alone(arrival: Arrival, request: number, burst: Burst): Promise<Turn> {
    const name = this.nameOf(arrival);
    const isBrief = performance.now() - this.redis.failingSince(arrival.reader, name) < PATIENCE_MS;
    this.lastMissed = request;
    this.redis.retry(name, () => this.writeBack(arrival, request, burst));
    const turn = isBrief && !isOlder(arrival, burst) ? 'busy' : await super.arrive(arrival);
    return typeof turn === 'object' ? this.shared(turn, arrival, request, burst) : turn;
  }

  private shared(own: Lease, arrival: Arrival, request: number, burst: Burst): Lease {
    return {
      renew: () => this.send('renew', arrival, request),
      release: () => (void own.release(), this.release(arrival, request, burst)),
    };
  }

  private async release(arrival: Arrival, request: number, burst: Burst): Promise<void> {
    const writeBack = () => this.writeBack(arrival, request, burst);
    if ((await writeBack()) === undefined) this.redis.retry(this.nameOf(arrival), writeBack);
  }

  /** Tells Redis of the newest order, and frees the key unless a call here has it. */
  private writeBack(arrival: Arrival, request: number, burst: Burst): Promise<number | undefined> {
    const { newest, twin, firstAt } = burst;
    const action = firstAt > 0 ? 'resume' : 'release';
    const upTo = this.isRunning(arrival) ? 0 : Math.max(request, this.lastMissed);
    return new Promise(
      (resolve) => void this.send(action, { ...arrival, order: newest, twin }, upTo, resolve),
    );
  }

  private send(
    action: Action,
    arrival: Arrival,
    request: number,
    listener: (reply: number | undefined) => void = () => {},
  ): Promise<unknown> {
    const text = requestOf(action, arrival, `${this.features.instance}.${request}`);
    return this.turns.add(arrival.reader, this.nameOf(arrival), [text], listener);
  }

  private nameOf({ reader, key }: Arrival): string {
    return this.keys.debounce(reader, key);
  }
}

function requestOf(action: Action, { order, twin, rule }: Arrival, caller: string): string {
  const { wait, maxWait, leaseMs } = rule;
  return `${action},${order},${twin},${caller},${Math.ceil(wait)},${Math.ceil(maxWait)},${leaseMs},${keepMsOf(rule)}`;
}
