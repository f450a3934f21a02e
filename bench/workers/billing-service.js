// The two services of the kill trial. The API places orders. The reader bills them, and audits the onward events.
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { defineTopic, Handler, QueueReaderModule, Readers, Retry } from 'queuereader';
import { Inbox, Outbox, OutboxModule } from 'queuereader/postgres';
import { z } from 'zod';
import { options } from './meter.js';

const { role, nsqd, redis, database } = options;
const CLIENTS = 8;

const Order = z.object({ id: z.int() });
const [Placed, Billed] = ['order.placed', 'order.billed'].map((name) =>
  defineTopic(name, Order, { id: (order) => order.id, copies: 2 }),
);

const ignore = () => {};
const pool = new pg.Pool({ connectionString: database }).on('error', ignore);
pool.on('connect', (client) => client.on('error', ignore));

async function transaction(work) {
  const tx = await pool.connect();
  try {
    await tx.query('BEGIN');
    const result = await work(tx);
    await tx.query('COMMIT');
    tx.release();
    return result;
  } catch (error) {
    tx.release(true);
    throw error;
  }
}

/** Its table has no unique key, so only the inbox keeps a row from being doubled. */
function readerOf(topic, channel, table, onward) {
  class Record {
    handle(order, ctx) {
      return transaction(async (tx) => {
        if (!(await app.get(Inbox).claim(tx, ctx, order.id))) return;
        await tx.query(`INSERT INTO ${table} VALUES ($1)`, [order.id]);
        if (onward) await app.get(Outbox).publish(tx, onward, order);
      });
    }
  }
  Handler({ topic, channel })(Record);
  Retry({ maxDelay: '5s', maxAttempts: 1000 })(Record);
  return Record;
}

class AppModule {}
Module({
  imports: [
    // The short msgTimeout only brings the end of the trial forward.
    QueueReaderModule.forRoot({ name: role, nsq: { nsqd, msgTimeout: '10s' }, redis, autoStart: false }),
    OutboxModule.forRoot({ database }),
  ],
  providers:
    role === 'api' ? [] : [readerOf(Placed, 'bill', 'bills', Billed), readerOf(Billed, 'audit', 'audits')],
})(AppModule);
const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
await app.get(Readers).start();

/** The trial lets orders in a few at a time, so that every kill meets traffic. */
let { allowed } = options;
process.on('message', (message) => (allowed = message)).send('ready');

/** Places every CLIENTS-th order, and sends one again if it got no answer. */
async function runClient(first) {
  const last = () => pool.query('SELECT max(id) FROM orders WHERE id % $1 = $2', [CLIENTS, first]);
  const { rows } = await untilDone(last);
  for (let id = rows[0].max ?? first; ; id += CLIENTS) {
    while (id >= allowed) await sleep(10);
    await untilDone(() =>
      transaction(async (tx) => {
        const { rowCount } = await tx.query('INSERT INTO orders VALUES ($1) ON CONFLICT DO NOTHING', [id]);
        if (rowCount === 1) await app.get(Outbox).publish(tx, Placed, { id });
      }),
    );
  }
}

async function untilDone(work) {
  for (;;) {
    try {
      return await work();
    } catch {
      await sleep(50);
    }
  }
}

if (role === 'api') for (let first = 0; first < CLIENTS; first++) void runClient(first);
