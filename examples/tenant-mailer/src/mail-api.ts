import { Injectable } from '@nestjs/common';
import type { Mail } from './mails.js';

/** Stands in for the provider whose quota the tenants share. It only counts. */
@Injectable()
export class MailApi {
  readonly sent = new Map<string, number>();

  send({ tenant }: Mail): Promise<void> {
    this.sent.set(tenant, (this.sent.get(tenant) ?? 0) + 1);
    return Promise.resolve();
  }
}
