import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { ViewsFile } from './views-file.js';
import { WriteViews } from './write-views.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'view-writer' })],
  providers: [WriteViews, ViewsFile],
})
export class AppModule {}
