import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { CountPrimes } from './count-primes.js';
import { Pool } from './pool.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'primes' })],
  providers: [CountPrimes, Pool],
})
export class AppModule {}
