// A mail sender for many tenants. It tells the benchmark of each call, and of its counts and memory.
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import * as qr from 'queuereader';
import { options } from './meter.js';

const {
  nsqd,
  redis,
  statsd,
  topic = 'mails',
  fair,
  rate,
  perTenant,
  pool,
  priority,
  batch,
  refuses,
} = options;
const key = ({ tenant }) => tenant;
let calls = [];

class Send {
  async handle(payload) {
    const mails = batch ? payload : [payload];
    for (const { tenant, ms, sentAt } of mails) calls.push({ tenant, ms, sentAt, at: Date.now() });
    if (mails[0].tenant === refuses) return qr.slowDown({ for: '10m', perKey: true });
    if (mails[0].ms > 0) await sleep(mails[0].ms);
  }
}
const decorators = [
  qr.Handler({ topic, channel: 'send' }),
  fair && qr.Fair({ key, weight: ({ weight = 1 }) => weight, ...fair }),
  rate && qr.RateLimit({ limit: rate, per: '1s', pool, priority }),
  perTenant && qr.RateLimit({ limit: perTenant, per: '1s', key }),
  batch && qr.Batch({ size: batch, wait: '1s' }),
];
for (const decorate of decorators.filter(Boolean)) decorate(Send);

class AppModule {}
const imports = [
  qr.QueueReaderModule.forRoot({ name: 'bench', nsq: { nsqd }, redis, statsd, log: { level: 'error' } }),
];
Module({ imports, providers: [Send] })(AppModule);
const readers = (await qr.runQueueReader(AppModule)).get(qr.Readers);
process.send('ready');
setInterval(() => {
  process.send({
    calls,
    counts: readers.status(`${topic}/send`).counts,
    rssMb: process.memoryUsage.rss() / 2 ** 20,
  });
  calls = [];
}, 200);
