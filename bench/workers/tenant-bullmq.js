// The same sender on BullMQ's free edition. That has no groups, so a job over its tenant's limit is put off to the next second.
import { DelayedError, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { options } from './meter.js';

const { port, rate, perTenant } = options;
const connection = { host: '127.0.0.1', port };
const counters = new Redis(connection);

async function work(job, token) {
  const second = Math.floor(Date.now() / 1000);
  if ((await counters.incr(`${job.data.tenant}:${second}`)) > perTenant) {
    await job.moveToDelayed((second + 1) * 1000, token);
    throw new DelayedError();
  }
  process.send({ calls: [{ ...job.data, at: Date.now() }] });
}
await new Worker('mails', work, {
  connection,
  concurrency: 100,
  limiter: { max: rate, duration: 1000 },
}).waitUntilReady();
process.send('ready');
