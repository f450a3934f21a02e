import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { SplitActions } from './split-actions.js';
import { UpdateLinks } from './update-links.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'bulk-actions' })],
  providers: [SplitActions, UpdateLinks],
})
export class AppModule {}
