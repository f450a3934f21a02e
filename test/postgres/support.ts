import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { defineTopic, QueueReaderModule } from '../../src/index.js';
import { Service } from '../../src/nest/service.js';
import { Inbox, Outbox, OutboxModule } from '../../src/postgres/index.js';
import { openPool } from '../support/postgres.js';
import { recordingLog } from '../support/reader-status.js';

export const Order = z.object({ id: z.int() });
export const Orders = defineTopic('t', Order);
export const CTX = { id: '1', topic: 't', channel: 'c' };

/** A Nest application with an outbox, in this process. */
export async function boot({ database, migrate, inboxWindow, nsqd, nsq, providers = [], ...options }) {
  const { log, lines } = recordingLog();
  const imports = [
    QueueReaderModule.forRoot({
      name: 'shop',
      log,
      shutdownTimeout: '5s',
      nsq: { nsqd, ...nsq },
      ...options,
    }),
    OutboxModule.forRoot({ database, migrate, inboxWindow }),
  ];
  class App {}
  Module({ imports, providers })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  const service = app.get(Service);
  return {
    app,
    lines,
    service,
    outbox: app.get(Outbox),
    inbox: app.get(Inbox),
    status: () => service.outbox.status(),
  };
}

/** The test's own way into the database. */
export function connect(url) {
  const pool = openPool(url);
  /** A transaction that the test ends. */
  async function begin() {
    const client = await pool.connect();
    await client.query('BEGIN');
    const end = (word) => () => client.query(word).finally(() => client.release());
    return Object.assign(client, { commit: end('COMMIT'), undo: end('ROLLBACK') });
  }
  async function transaction(work) {
    const tx = await begin();
    try {
      const result = await work(tx);
      await tx.commit();
      return result;
    } catch (error) {
      await tx.undo().catch(() => {});
      throw error;
    }
  }
  const rows = (table = 'outbox') => pool.sql(`SELECT * FROM queuereader.${table} ORDER BY 1`);
  const blocked = async () =>
    (
      await pool.sql(
        `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`,
      )
    ).length;
  const makeDue = () => pool.sql('UPDATE queuereader.outbox SET due_at = now(), try_at = now()');
  return { pool, sql: pool.sql, begin, transaction, rows, blocked, makeDue };
}
