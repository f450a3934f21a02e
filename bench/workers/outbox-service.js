// A service with an outbox. It can write orders at a steady rate, read them, or only run its relay.
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { Handler, QueueReaderModule } from 'queuereader';
import { Outbox, OutboxModule } from 'queuereader/postgres';
import { micros } from '../wire.js';
import { meter, options } from './meter.js';

const { nsqd, redis, database, reads, perSecond, idleMs, drains } = options;

let queries = 0;
let deleted = 0;
let drainStart;
let reported = false;

/** Counts the relay's queries, and times its drain from its first transaction until it has committed the last row. */
async function watched(query, sql, parameters) {
  queries++;
  if (sql.includes('enable_seqscan')) drainStart ??= performance.now();
  const result = await query(sql, parameters);
  if (result.command === 'DELETE') deleted += result.rowCount;
  if (result.command === 'COMMIT' && deleted === drains && !reported) {
    reported = true;
    const rate = (drains * 1000) / (performance.now() - drainStart);
    process.send({ rate, peakMb: process.resourceUsage().maxRSS / 1024 });
  }
  return result;
}

const pool = new pg.Pool({ connectionString: database }).on('connect', (client) => {
  client.query = watched.bind(undefined, client.query.bind(client));
});

const count = reads && meter();
class ReadOrders {
  handle(order) {
    count(order);
  }
}
Handler({ topic: 'orders', channel: 'bill' })(ReadOrders);

class AppModule {}
const root = QueueReaderModule.forRoot({ name: reads ? 'reader' : 'bench', nsq: { nsqd }, redis });
Module(
  reads
    ? { imports: [root], providers: [ReadOrders] }
    : { imports: [root, OutboxModule.forRoot({ database: pool })] },
)(AppModule);
const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
if (!drains) process.send('ready');

if (idleMs) {
  await sleep(1000);
  const before = queries;
  await sleep(idleMs);
  process.send({ perSecond: ((queries - before) * 1000) / idleMs });
}

async function place(id) {
  const tx = await pool.connect();
  await tx.query('BEGIN');
  // The time is taken before the commit, so the delay includes the write.
  await app.get(Outbox).publish(tx, 'orders', { id, at: micros() });
  await tx.query('COMMIT');
  tx.release();
}

for (let id = 0, start = performance.now(); perSecond; id++) {
  await sleep(Math.max(start + (id * 1000) / perSecond - performance.now(), 0));
  void place(id);
}
