import { Fair, Handler, type MessageContext, RateLimit } from 'queuereader';
import { type Mail, Mails } from './mails.js';
import { MailApi } from './mail-api.js';

/** All tenants share ten mails a second. Those with mails waiting take turns, and a pro tenant gets three turns to one. */
@Handler({ topic: Mails, channel: 'send' })
@Fair({ key: (mail: Mail) => mail.tenant, weight: (mail: Mail) => (mail.plan === 'pro' ? 3 : 1) })
@RateLimit({ limit: 10, per: '1s' })
export class SendMails {
  constructor(private readonly api: MailApi) {}

  async handle(mail: Mail, ctx: MessageContext) {
    await this.api.send(mail);
    ctx.log.info({ tenant: mail.tenant, to: mail.to }, 'sent');
  }
}
