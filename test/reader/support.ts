import { EventEmitter, once } from 'node:events';
import { Writable } from 'node:stream';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pino from 'pino';
import { onTestFinished } from 'vitest';
import { Consumer } from '../../src/client/index.js';
import { decodeDeadLetter } from '../../src/formats/dead-letter.js';
import { Handler, QueueReaderModule, Readers } from '../../src/index.js';
import { createTestReader } from '../../src/testing/index.js';

export const ID = 'jobs/work';

/** A handler class for jobs/work, with the given decorators. */
export function handlerOf(handle, decorators = [], options = {}) {
  class Work {
    handle(payload, ctx) {
      return handle(payload, ctx);
    }
  }
  for (const decorate of [Handler({ topic: 'jobs', channel: 'work', ...options }), ...decorators])
    decorate(Work);
  return Work;
}

export function capturedLog(level = 'info') {
  const lines = [];
  const write = (chunk, _, done) => {
    lines.push(JSON.parse(chunk));
    done();
  };
  return { lines, log: pino({ level }, new Writable({ write })) };
}

/** The test kit, closed when the test ends. */
export async function kit(providers, rest = {}) {
  const { lines, log } = capturedLog();
  const app = await createTestReader({
    providers: [providers].flat(),
    ...rest,
    options: { log, ...rest.options },
  });
  onTestFinished(() => app.close());
  return Object.assign(app, { lines });
}

/** A Nest application on real daemons, in this process. */
export async function service(providers, options) {
  const { lines, log } = capturedLog();
  const imports = [QueueReaderModule.forRoot({ name: 'shop', log, shutdownTimeout: '2s', ...options })];
  class App {}
  Module({ imports, providers: [providers].flat() })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  const readers = app.get(Readers);
  return {
    app,
    lines,
    readers,
    status: (id = ID) => readers.status(id),
    counts: (id = ID) => readers.status(id).counts,
  };
}

/** A promise that the test settles. */
export function latch() {
  const events = new EventEmitter();
  return Object.assign(once(events, 'open'), { open: () => void events.emit('open') });
}

export function aborted(signal) {
  return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
}

/** Takes the given number of letters from a dead topic. */
export async function takeDeadLetters(nsqd, count, topic = 'jobs.work.dead') {
  const letters = [];
  const all = latch();
  const onMessage = (message) => {
    message.finish();
    if (letters.push(decodeDeadLetter(message.body)) === count) all.open();
  };
  const consumer = new Consumer({ nsqd: [nsqd.tcp], topic, channel: 'dead', maxInFlight: count, onMessage });
  await consumer.start();
  await all;
  await consumer.close();
  return letters;
}

export const numbered = (count, from = 0) => Array.from({ length: count }, (_, at) => ({ n: from + at }));
