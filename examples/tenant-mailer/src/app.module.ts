import { Module } from '@nestjs/common';
import { QueueReaderModule } from 'queuereader';
import { MailApi } from './mail-api.js';
import { SendMails } from './send-mails.js';
import { SendNewsletters } from './send-newsletters.js';

@Module({
  imports: [QueueReaderModule.forRoot({ name: 'tenant-mailer' })],
  providers: [SendMails, SendNewsletters, MailApi],
})
export class AppModule {}
