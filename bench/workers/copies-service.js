// Publishes orders with one copy or two, or reads them. With one copy, the reader has a @Dedupe of its own.
import { Module } from '@nestjs/common';
import { Dedupe, defineTopic, Handler, Producer, QueueReaderModule, runQueueReader } from 'queuereader';
import { z } from 'zod';
import { options } from './meter.js';

const { nsqd, redis, copies, publishes, firstId } = options;
const AT_ONCE = 1000;

const id = (order) => order.id;
const Order = z.object({ id: z.int(), cents: z.int() });
const Orders = defineTopic('orders', Order, copies > 1 ? { id, copies } : {});

if (publishes) {
  const producer = new Producer({ nsqd });
  process.send('ready');
  for (let sent = 0; sent < publishes; sent += AT_ONCE) {
    const length = Math.min(AT_ONCE, publishes - sent);
    await producer.publishMany(
      Orders,
      Array.from({ length }, (_, at) => ({ id: firstId + sent + at, cents: 1200 })),
    );
  }
  await producer.close();
} else {
  let calls = 0;
  class Bill {
    handle() {
      calls++;
    }
  }
  Handler({ topic: Orders, channel: 'bill' })(Bill);
  if (copies === 1) Dedupe({ key: id, window: '1h' })(Bill);
  class AppModule {}
  Module({
    imports: [QueueReaderModule.forRoot({ name: 'bench', nsq: { nsqd }, redis })],
    providers: [Bill],
  })(AppModule);
  await runQueueReader(AppModule);
  process.on('message', () => process.send({ calls })).send('ready');
}
