// A service whose readers are described in its options, and whose calls do whatever the parent process says.
import { Module } from '@nestjs/common';
import * as qr from 'queuereader';
import { options } from './meter.js';

const { readers, module } = options;
const awaited = new Map();
let calls = 0;

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function handle(topic, payload) {
  // Without a word to the parent, so that the loop is blocked from one call to the next.
  if (payload.blocks) return void block(payload.blocks);
  const act = await new Promise((resolve) => {
    awaited.set(++calls, resolve);
    process.send({ call: calls, topic, payload });
  });
  if (act === 'fail') throw new Error('The upstream has failed');
  if (act === 'slowDown') return qr.slowDown({ for: '10ms' });
}

const providers = readers.map(({ topic = 'jobs', policies = [], ...settings }) => {
  class Work {
    handle(payload) {
      return handle(topic, payload);
    }
  }
  qr.Handler({ topic, channel: 'work', ...settings })(Work);
  for (const [name, given] of policies)
    qr[name](given.key ? { ...given, key: ({ key }) => key } : given)(Work);
  return Work;
});

class AppModule {}
Module({ imports: [qr.QueueReaderModule.forRoot({ name: 'bench', ...module })], providers })(AppModule);
const app = await qr.runQueueReader(AppModule);

process.on('message', ({ call, act }) => {
  if (call === undefined) return process.send({ status: app.get(qr.Readers).status() });
  awaited.get(call)(act);
  awaited.delete(call);
});
process.send({ ready: true });
