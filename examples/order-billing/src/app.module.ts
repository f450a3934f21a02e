import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { OutboxModule } from 'queuereader/postgres';
import { BillOrders } from './bill-orders.js';
import { Database, DatabaseModule } from './database.js';
import { Orders } from './orders.js';
import { SendMail } from './send-mail.js';

@Module({
  imports: [
    DatabaseModule,
    QueueReaderModule.forRoot({ name: 'billing' }),
    OutboxModule.forRootAsync({
      imports: [DatabaseModule],
      inject: [Database],
      useFactory: (db: Database) => ({ database: db.pool }),
    }),
  ],
  controllers: [Orders],
  providers: [BillOrders, SendMail],
})
export class AppModule {}
