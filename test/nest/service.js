import { once } from 'node:events';
import { Logger, Module } from '@nestjs/common';
import { Handler, QueueReaderModule, Retry, runQueueReader } from 'queuereader';

let released;

class Work {
  onModuleInit() {
    new Logger('Work').warn('from Nest');
  }

  async handle({ act }, ctx) {
    if (act === 'die') process.kill(process.pid, 'SIGKILL');
    ctx.log.info('waiting');
    await (released ??= once(process.stdin, 'data'));
  }
}
Handler({ topic: 'jobs', channel: 'work', maxInFlight: 10 })(Work);
Retry({ maxAttempts: 3 })(Work);

class AppModule {}
const imports = [QueueReaderModule.forRoot({ name: 'shop', nsq: { msgTimeout: '3s' } })];
Module({ imports, providers: [Work], ...(process.env.WITHOUT && { [process.env.WITHOUT]: [] }) })(AppModule);

await runQueueReader(AppModule);
