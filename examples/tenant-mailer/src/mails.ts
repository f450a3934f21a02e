import { defineTopic, type Payload } from 'queuereader';
import { z } from 'zod';

export const Mails = defineTopic(
  'mails',
  z.object({
    tenant: z.string().min(1),
    plan: z.enum(['free', 'pro']).default('free'),
    to: z.email(),
    subject: z.string(),
  }),
);

export type Mail = Payload<typeof Mails>;
