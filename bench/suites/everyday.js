// The readers that people write, at the default of 100 in flight, against the same job written by hand on nsqjs.
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { tempFolder } from '../../scripts/processes.js';
import { openProxy } from '../../scripts/proxy.js';
import { BODIES, REDIS_AWAY_MS, WAIT_MS } from '../everyday-jobs.js';
import { measure, race, readerServices, startPeerNsqd, using, worker } from '../harness.js';
import { table, target } from '../report.js';
import { fill } from '../wire.js';

// Each count keeps a run at about two seconds.
const ELEVEN = {
  plain: { title: 'Plain, 200-byte JSON', counts: [400_000, 120_000], atLeast: 3 },
  signal: { title: 'Reads ctx.signal', counts: [200_000, 100_000], atLeast: 1.8 },
  int64: { title: 'An int64 id in each body', counts: [300_000, 120_000], atLeast: 2.2 },
  unicode: { title: 'Text beyond ASCII', counts: [300_000, 100_000], atLeast: 2.8 },
  large: { title: 'Bodies of 16 KB', counts: [24_000, 24_000], atLeast: 1.5 },
  dedupe: { title: '@Dedupe', counts: [120_000, 50_000], atLeast: 2.3 },
  keyed: {
    title: 'A keyed @RateLimit, 100 a minute over 50,000 keys',
    counts: [100_000, 100_000],
    atLeast: 2,
  },
  interceptor: { title: 'One interceptor, with tap', counts: [250_000, 120_000], atLeast: 2.2 },
  publish: { title: 'Publishes each message onward', counts: [160_000, 60_000], atLeast: 2.8 },
  deflate: { title: 'Deflate', counts: [160_000, 30_000], atLeast: 5 },
  wait: { title: `Waits ${WAIT_MS} ms`, counts: [20_000, 20_000] },
};
const JOBS = {
  ...ELEVEN,
  log: { title: 'Logs a line for each message', counts: [120_000, 60_000], atLeast: 1 },
  http: { title: 'Makes an HTTP call', counts: [12_000, 12_000], atLeast: 1 },
  concurrency: { title: 'A keyed @Concurrency, 1 over 50,000 keys', counts: [60_000, 60_000], atLeast: 1 },
  farRedis: { title: `@Dedupe, with Redis ${REDIS_AWAY_MS} ms away`, counts: [32_000, 32_000], atLeast: 1 },
};
// Without a surplus, the last messages would wait for nsqd's flush timer.
const SURPLUS = 2000;

/** What a job needs around it. Each gives `run` the worker's further options, and cleans up after it. */
const SETTINGS = {
  /** Standard output is a file, which takes every line, so neither side gains by dropping some. */
  async log(run, count) {
    const file = join(tempFolder(), 'log');
    const stdout = openSync(file, 'w');
    const figures = await run({ stdout }).finally(() => closeSync(stdout));
    const lines = readFileSync(file, 'latin1').split('"msg":"counted"').length - 1;
    rmSync(file);
    if (lines < count) throw new Error(`Only ${lines} lines were logged for ${count} messages`);
    return figures;
  },
  async http(run) {
    const server = createServer((request, response) =>
      request.resume().on('end', () => response.end('{"ok":true}')),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const upstream = `http://127.0.0.1:${server.address().port}/clicks`;
    return run({ upstream }).finally(() => server.close().closeAllConnections());
  },
  async farRedis(run) {
    const { host } = new URL((await readerServices()).redis);
    const proxy = await openProxy(host, { replyDelayMs: REDIS_AWAY_MS });
    return run({ redis: `redis://${proxy.address}` }).finally(proxy.close);
  },
};

const drain = (name, job, count) => () =>
  using(startPeerNsqd(), async (nsqd) => {
    const warmUp = Math.ceil(count / 4);
    const redis = new Redis((await readerServices()).redis);
    await redis.flushall();
    redis.disconnect();
    await nsqd.create('clicks', 'count');
    await fill(nsqd, 'clicks', warmUp + count + SURPLUS, BODIES[job]);
    while ((await nsqd.stats())[0].depth > 0);
    const run = async (options) => measure(await worker(name, nsqd, { job, warmUp, count, ...options }));
    return SETTINGS[job] ? SETTINGS[job](run, warmUp + count) : run();
  });

export async function run(rounds, { scale }) {
  const chosen = process.env.JOBS?.split(',') ?? Object.keys(JOBS);
  if (!chosen.every((job) => job in JOBS)) throw new Error(`JOBS takes ${Object.keys(JOBS).join(',')}`);
  const results = {};
  for (const job of chosen) {
    const { title, counts } = JOBS[job];
    const { ours, nsqjs } = await race(rounds, {
      ours: drain('everyday-reader', job, Math.ceil(counts[0] * scale)),
      nsqjs: drain('everyday-nsqjs', job, Math.ceil(counts[1] * scale)),
    });
    results[title] = { ...ours, nsqjs: nsqjs.rate, times: ours.rate / nsqjs.rate };
  }
  const columns = {
    rate: 'Messages a second',
    cpu: 'CPU per message, µs',
    nsqjs: 'On nsqjs',
    times: 'Times',
  };
  table('Reader', columns, results);
  for (const { title, atLeast } of chosen.map((job) => JOBS[job])) {
    const { rate, times } = results[title];
    if (atLeast) target(`times nsqjs's rate: ${title}`, times, { atLeast });
    else
      target(`share of the most that 100 in flight allow: ${title}`, rate / (100_000 / WAIT_MS), {
        atLeast: 0.93,
      });
  }
  const meanOf = (jobs) =>
    jobs.reduce((product, job) => product * results[JOBS[job].title].times, 1) ** (1 / jobs.length);
  if (Object.keys(ELEVEN).every((job) => chosen.includes(job)))
    target('geometric mean of the first eleven', meanOf(Object.keys(ELEVEN)), { atLeast: 2.3 });
  console.log(`        geometric mean of all ${chosen.length}: ${meanOf(chosen).toFixed(2)}`);
}
