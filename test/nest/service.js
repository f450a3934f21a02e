import { once } from 'node:events';
import { Inject, Logger, Module, Optional } from '@nestjs/common';
import { Handler, Producer, QueueReaderModule, Retry, runQueueReader } from 'queuereader';

let released;
if (process.env.LISTEN) process.on(process.env.LISTEN, () => console.log('{"msg":"own listener"}'));

class Work {
  constructor(producer) {
    this.producer = producer;
  }

  async onModuleInit() {
    new Logger('Work').warn('from Nest');
    if (process.env.HANG === 'init') await once(process.stdin, 'data');
  }

  async onApplicationShutdown() {
    if (process.env.HANG === 'shutdown') await new Promise(() => {});
  }

  async handle({ act }, ctx) {
    if (act === 'die') process.kill(process.pid, 'SIGKILL');
    if (act === 'forget') return void Promise.reject(new Error('the write failed'));
    if (act === 'throw later') {
      return void setImmediate(() => {
        throw new Error('the callback failed');
      });
    }
    ctx.log.info('waiting');
    await (released ??= once(process.stdin, 'data'));
    if (act === 'publish') await this.producer.publish('onward', 'x');
  }
}
Inject(Producer)(Work, undefined, 0);
Optional()(Work, undefined, 0);
Handler({ topic: 'jobs', channel: 'work', maxInFlight: 10 })(Work);
Retry({ maxAttempts: 3 })(Work);

class AppModule {}
const options = { name: 'shop', nsq: { msgTimeout: '3s' }, ...JSON.parse(process.env.OPTIONS ?? '{}') };
const imports = [QueueReaderModule.forRoot(options)];
Module({ imports, providers: [Work], ...(process.env.WITHOUT && { [process.env.WITHOUT]: [] }) })(AppModule);

await runQueueReader(AppModule);
