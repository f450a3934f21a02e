import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { ArchivePages } from './archive-pages.js';
import { Archive } from './archive.js';
import { FlakySite } from './flaky-site.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'archiver' })],
  providers: [ArchivePages, Archive, FlakySite],
})
export class AppModule {}
