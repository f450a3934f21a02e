import { defineTopic, Handler, type MessageContext, type Payload, Producer } from 'queuereader';
import { z } from 'zod';
import { Mails } from './mails.js';

const Newsletters = defineTopic(
  'newsletters',
  z.object({ tenant: z.string().min(1), subject: z.string(), subscribers: z.int().min(1).max(10_000) }),
);

/** The flood: one newsletter becomes a mail for each subscriber. */
@Handler({ topic: Newsletters, channel: 'split' })
export class SendNewsletters {
  constructor(private readonly producer: Producer) {}

  async handle({ tenant, subject, subscribers }: Payload<typeof Newsletters>, ctx: MessageContext) {
    const mails = Array.from({ length: subscribers }, (_, n) => ({
      tenant,
      subject,
      to: `reader${n}@example.com`,
    }));
    await this.producer.publishMany(Mails, mails);
    ctx.log.info({ tenant, subscribers }, 'queued a newsletter');
  }
}
