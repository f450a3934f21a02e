// A real redis-server on virtual time, behind a network that lags and breaks. The scripts in src/control run as they are.
import { EventEmitter } from 'node:events';
import { ReplyError } from 'ioredis';
import { EPOCH } from './time.js';

/** What ioredis is told to put up with. */
const SOCKET_TIMEOUT_MS = 5000;

// Goes before each script. The last two arguments are the virtual time, and whether writes are refused.
const VIRTUAL = `
local real, readOnly, virtualNow = redis, table.remove(ARGV) == '1', tonumber(table.remove(ARGV))
for _, key in ipairs(real.call('ZRANGEBYSCORE', 'expiries', 0, '(' .. virtualNow)) do
  real.call('DEL', key)
  real.call('ZREM', 'expiries', key)
end
local function run(command, key, ...)
  if command == 'TIME' then return { tostring(math.floor(virtualNow / 1000)), tostring(virtualNow % 1000 * 1000) } end
  local writes = command:find('SET') or command:find('DEL') or command:find('ADD') or command:find('REM') or command:find('EXPIRE')
  if readOnly and writes then return { err = "READONLY You can't write against a read only replica." } end
  if command == 'PTTL' and real.call('ZSCORE', 'expiries', key) then return real.call('ZSCORE', 'expiries', key) - virtualNow end
  local args, ms = { ... }, nil
  if command == 'PEXPIRE' then ms, args[1] = args[1], 1e9 end
  if command == 'SET' and args[#args - 1] == 'PX' then ms, args[#args] = args[#args], 1e9 end
  local reply = real.pcall(command, key, unpack(args))
  if ms and reply and reply ~= 0 then real.call('ZADD', 'expiries', virtualNow + ms, key)
  elseif writes and reply and (command == 'SET' or real.call('EXISTS', key) == 0) then real.call('ZREM', 'expiries', key) end
  return reply
end
local redis = { pcall = run, call = run }
`;

const PLAIN = 'return redis.call(unpack(ARGV))';

export class SimulatedRedis {
  /** The time of a round trip. */
  lagMs = 1;
  readOnly = false;
  commands = 0;
  down = false;
  clients = new Set();
  private readonly names = new Map();

  /** `real` is an ioredis client of a server that this has to itself. */
  constructor(
    readonly time,
    private readonly real,
  ) {
    /** Freeze it, and commands wait. */
    this.process = time.process();
  }

  /** What an instance takes as its `redis` option. */
  optionFor(instance) {
    return { defineCommand() {}, duplicate: () => new Client(this, instance) };
  }

  /** As an operator would, at once. */
  call(...args) {
    return this.awaited(this.run(PLAIN, 0, args, false));
  }

  forget() {
    return this.awaited(this.real.flushall());
  }

  /** Breaks the connections of the instances that can't reach it now. */
  disconnect() {
    for (const client of this.clients) if (this.down || client.instance.cutOff) client.disconnect(true);
  }

  /** Commands are sent only when a reply is needed, since fewer writes make a run much quicker. */
  awaited(reply) {
    if (this.real.stream.writableCorked) this.real.stream.uncork();
    return reply;
  }

  run(lua, keyCount, args, readOnly = this.readOnly) {
    const { names, real } = this;
    if (!names.has(lua)) {
      names.set(lua, `script${names.size}`);
      real.defineCommand(names.get(lua), { lua: VIRTUAL + lua.replace(/^#!.*/, '') });
    }
    if (!real.stream.writableCorked) real.stream.cork();
    return real[names.get(lua)](keyCount, ...args, EPOCH + Math.floor(this.time.now), Number(readOnly));
  }
}

/** As much of an ioredis client as `RedisLink` uses. */
class Client extends EventEmitter {
  status = 'connecting';
  isCluster = false;
  options = { host: 'simulated' };
  stream = { cork() {}, uncork() {} };
  /** How to reject each command of this connection that has no reply yet. */
  private pending = new Set();
  private attempts = 0;
  /** When the last command reaches Redis, and its reply this end. Neither overtakes another. */
  private last = { sent: 0, answered: 0 };

  constructor(
    private readonly redis,
    readonly instance,
  ) {
    super();
    redis.clients.add(this);
    this.connectIn(redis.lagMs);
  }

  defineCommand(name, { lua }) {
    this[name] = (keyCount, ...args) => this.send('evalsha', lua, keyCount, args);
  }

  get = (key) => this.send('get', PLAIN, 0, ['GET', key]);
  mget = (keys) => this.send('mget', PLAIN, 0, ['MGET', ...keys]);
  lrange = (...args) => this.send('lrange', PLAIN, 0, ['LRANGE', ...args]);

  disconnect(reconnects = false) {
    const { pending, status } = this;
    if (!reconnects) this.status = 'end';
    if (status !== 'ready') return;
    this.pending = new Set();
    this.instance.process.after(0, () =>
      pending.forEach((reject) => reject(new Error('Connection is closed.'))),
    );
    if (!reconnects) return;
    this.status = 'reconnecting';
    this.connectIn(100);
  }

  private connectIn(ms) {
    this.instance.process.after(ms, () => {
      if (this.status === 'end') return;
      if (this.redis.down || this.instance.cutOff) {
        this.emit('error', new Error('connect ECONNREFUSED'));
        return this.connectIn(Math.min(1000, ++this.attempts * 100));
      }
      Object.assign(this, { status: 'ready', attempts: 0 });
      this.emit('ready');
    });
  }

  private send(name, lua, keyCount, args) {
    const { redis, pending, last } = this;
    const { process } = this.instance;
    const travel = (way) =>
      (last[way] = Math.max(last[way], redis.time.now + redis.lagMs / 2)) - redis.time.now;
    return new Promise((resolve, reject) => {
      if (this.status !== 'ready') return reject(new Error("Stream isn't writeable"));
      pending.add(reject);
      redis.commands += 1;
      const cancel = process.after(
        SOCKET_TIMEOUT_MS,
        () => pending === this.pending && this.disconnect(true),
      );
      const settle = (how) => (value) => pending === this.pending && pending.delete(reject) && how(value);
      const refuse = ({ message }) =>
        reject(Object.assign(new ReplyError(message), { command: { name, args } }));
      // A command that is on its way runs even if its connection has gone meanwhile.
      redis.process.after(travel('sent'), () => {
        if (redis.down) return;
        const reply = redis.run(lua, keyCount, args);
        reply.catch((error) => /READONLY/.test(error.message) || (redis.scriptError ??= error));
        cancel();
        process.after(travel('answered'), () =>
          redis.time.standStill(redis.awaited(reply).then(settle(resolve), settle(refuse))),
        );
      });
    });
  }
}
