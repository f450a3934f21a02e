import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { CountClicks } from './count-clicks.js';
import { Totals } from './totals.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'clicks' })],
  providers: [CountClicks, Totals],
})
export class AppModule {}
