// A service with two readers on one topic. Its work is to tell the upstream which numbers it has handled.
import { once } from 'node:events';
import { openSync, writeSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import * as qr from 'queuereader';
import { z } from 'zod';
import { LAST_WORDS, MAX_ATTEMPTS, now } from './ledger.js';
import { BATCHES_AT_ONCE, KEYS } from './limits.js';

const { lookupd, redis, upstream, callsFile, triesFile, finishFirst, immortal } = JSON.parse(process.argv[2]);
const calls = openSync(callsFile, 'a');
const tries = openSync(triesFile, 'a');
const noteTry = (channel, jobs) => writeSync(tries, jobs.map(({ n }) => `${channel} ${n}\n`).join(''));
const agent = new Agent({ keepAlive: true, maxSockets: 8 });

if (finishFirst) {
  // The fault that this test exists to catch.
  const { Calls } = await import('../../dist/reader/scheduler/calls/calls.js');
  const { start } = Calls.prototype;
  Calls.prototype.start = function (call) {
    for (const { message } of call.deliveries) message.finish();
    start.call(this, call);
  };
}

async function work(channel, jobs, signal) {
  const from = now();
  const mark = (time) => writeSync(calls, `${channel} ${time} ${from} ${jobs[0]?.n ?? -1} ${jobs.length}\n`);
  mark(from);
  try {
    if (jobs.some(({ habit }) => habit === 'blocks'))
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    if (jobs.some(({ habit }) => habit === 'slow')) await sleep(1500);
    const path = `/${channel}?${jobs.map(({ n }) => n).join()}`;
    const [response] = await once(request(upstream + path, { agent, signal }).end(), 'response');
    await once(response.resume(), 'end');
    if (response.statusCode !== 200) throw new Error(`The upstream answered ${response.statusCode}`);
  } finally {
    mark(now());
  }
}

class Single {
  async handle(job, ctx) {
    noteTry('single', [job]);
    if (job.poison) throw new Error('This job always fails');
    await work('single', [job], ctx.signal);
  }
}

class Batched {
  async handle(jobs, ctx) {
    noteTry('batched', jobs);
    // Not under dedupe, where each death leaves a lease of 30 s, and the job's end would take many minutes.
    if (jobs.some(({ habit }) => habit === 'kills')) {
      if (immortal) throw new Error('This job would kill any other instance');
      writeSync(2, `${LAST_WORDS}\n`);
      process.kill(process.pid, 'SIGKILL');
    }
    await work(
      'batched',
      jobs.filter(({ poison }) => !poison),
      ctx.signal,
    );
    return jobs.map(({ poison }) => (poison ? qr.deadLetter('poison') : qr.finish()));
  }
}

function declare(Class, channel, ...policies) {
  const decorators = [
    qr.Handler({ topic: 'jobs', channel, maxInFlight: 60, timeout: '4s' }),
    qr.Validate(z.object({ n: z.int(), poison: z.boolean().optional(), habit: z.string().optional() })),
    qr.Toggle({ whenUnknown: 'pause' }),
    qr.Retry({ maxAttempts: MAX_ATTEMPTS, delay: '100ms', maxDelay: '1s' }),
    qr.Backoff({ delay: '200ms', maxDelay: '1s' }),
    ...policies,
  ];
  for (const decorate of decorators) decorate(Class);
}
declare(
  Single,
  'single',
  qr.Dedupe({ key: ({ n }) => n, window: '5s' }),
  qr.RateLimit({ limit: 3000, per: '1s' }),
  qr.Concurrency({ limit: 1, key: ({ n }) => n % KEYS }),
);
declare(
  Batched,
  'batched',
  qr.Batch({ size: 10, wait: '50ms' }),
  // Most jobs are one tenant's, so that any backlog is moved to a lane.
  qr.Fair({ key: ({ n }) => (n % 4 === 0 ? n % 40 : 'flood'), lanes: 2 }),
  qr.CircuitBreaker({ resetAfter: '1s' }),
  qr.Concurrency({ limit: BATCHES_AT_ONCE }),
);

class AppModule {}
const nsq = {
  lookupd,
  heartbeatInterval: '1s',
  lookupInterval: '2s',
  connectTimeout: '2s',
  publishTimeout: '2s',
};
const options = { name: 'soak', nsq, redis, shutdownTimeout: '2s' };
Module({ imports: [qr.QueueReaderModule.forRoot(options)], providers: [Single, Batched] })(AppModule);
const app = await qr.runQueueReader(AppModule);

process.on('message', () => {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  process.send({ memoryMb: (heapUsed + external) / 2 ** 20, readers: app.get(qr.Readers).status() });
});
process.send('ready');
