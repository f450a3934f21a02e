// The same job written by hand, with zod, and with ioredis where it needs Redis. It has no metrics, timeout or toggle.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import nsqjs from 'nsqjs';
import pino from 'pino';
import { DEDUPE_MS, post, RATE_LIMIT, schemaOf, WAIT_MS } from '../everyday-jobs.js';
import { meter, options } from './meter.js';

const { job, nsqd, upstream } = options;
const count = meter();
const plain = async (click) => count(click);
const openRedis = () => new Redis(options.redis, { enableAutoPipelining: true });
const tally = { calls: 0 };
/** What a job gives for a message that must come again. */
const LATER = Symbol();

const JOBS = {
  signal: () => async (click) => void (new AbortController().signal.aborted || count(click)),
  interceptor: () => (click) => plain(click).then(() => void tally.calls++),
  wait: () => (click) => sleep(WAIT_MS).then(() => count(click)),
  dedupe() {
    const redis = openRedis();
    return async (click) => {
      if (!(await redis.set(`seen:${click.id}`, 'running', 'PX', 30_000, 'NX'))) return;
      count(click);
      await redis.set(`seen:${click.id}`, 'finished', 'PX', DEDUPE_MS);
    };
  },
  keyed() {
    const redis = openRedis();
    const lua = `local n = redis.call('INCR', KEYS[1]) if n == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end return n`;
    redis.defineCommand('spend', { lua, numberOfKeys: 1 });
    return async (click) => {
      if ((await redis.spend(`spent:${click.user}`, RATE_LIMIT.perMs)) <= RATE_LIMIT.limit) count(click);
    };
  },
  farRedis: () => JOBS.dedupe(),
  concurrency() {
    const redis = openRedis();
    const lua = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;
    redis.defineCommand('unlock', { lua, numberOfKeys: 1 });
    return async (click, { id }) => {
      if (!(await redis.set(`lock:${click.user}`, id, 'PX', 30_000, 'NX'))) return LATER;
      count(click);
      await redis.unlock(`lock:${click.user}`, id);
    };
  },
  log() {
    const log = pino({ name: 'bench' }).child({ reader: 'clicks/count' });
    // pino gathers lines while a write is under way, and writes the last of them at the exit.
    process.on('SIGTERM', () => process.exit());
    return async (click, { id, attempts }) => {
      log.info({ id, attempts, url: click.url }, 'counted');
      count(click);
    };
  },
  http: () => (click) => post(upstream, click, AbortSignal.timeout(60_000)).then(() => count(click)),
  async publish() {
    const [host, port] = nsqd[0].split(':');
    const writer = new nsqjs.Writer(host, Number(port));
    writer.connect();
    await once(writer, 'ready');
    return (click) =>
      new Promise((resolve) => writer.publish('onward', click, resolve)).then(() => count(click));
  },
};

const [schema, handle] = [schemaOf(job, { exactIds: false }), (await JOBS[job]?.()) ?? plain];
const reader = new nsqjs.Reader('clicks', 'count', {
  nsqdTCPAddresses: nsqd,
  maxInFlight: 100,
  deflate: job === 'deflate',
});
reader.on('message', (message) =>
  handle(schema.parse(message.json()), message).then((result) =>
    result === LATER ? message.requeue(100, false) : message.finish(),
  ),
);
reader.connect();
