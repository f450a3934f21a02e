import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] });
// With this, SIGTERM drains the readers and stops the relay.
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 0, '127.0.0.1');
const orders = `${await app.getUrl()}/orders`;
console.log(`Place an order: curl ${orders} --json '{"id":"1","customer":"me","cents":99}'`);
console.log(`Pay it, which cancels its reminder: curl -X POST ${orders}/1/payment`);
