// A search indexer with @Debounce or @Dedupe, or a reader that postpones all for a day. It reports its counts and its CPU.
import { Module } from '@nestjs/common';
import * as qr from 'queuereader';
import { options } from './meter.js';

const { nsqd, redis, statsd, kind } = options;
const calls = new Map();

class Index {
  async handle({ id, version }) {
    if (kind === 'postpone') return qr.postpone({ for: '1d' });
    if (kind === 'debounce') calls.set(id, { version, count: (calls.get(id)?.count ?? 0) + 1 });
  }
}
qr.Handler({ topic: 'products', channel: 'index' })(Index);
if (kind === 'debounce')
  qr.Debounce({ key: ({ id }) => id, version: ({ version }) => version, wait: '1s' })(Index);
if (kind === 'dedupe') qr.Dedupe({ key: ({ id, version }) => `${id}:${version}`, window: '1h' })(Index);

class AppModule {}
const imports = [qr.QueueReaderModule.forRoot({ name: 'bench', nsq: { nsqd }, redis, statsd })];
Module({ imports, providers: [Index] })(AppModule);
const readers = (await qr.runQueueReader(AppModule)).get(qr.Readers);
process.on('message', (wanted) => {
  const { user, system } = process.cpuUsage();
  const { counts } = readers.status('products/index');
  process.send({
    counts,
    cpuMs: (user + system) / 1000,
    calls: wanted === 'calls' ? [...calls.values()] : [],
  });
});
process.send('ready');
