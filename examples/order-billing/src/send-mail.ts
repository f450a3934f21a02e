import { Injectable } from '@nestjs/common';
import { Handler, type MessageContext } from 'queuereader';
import { Database } from './database.js';
import { type Order, OrderBilled, PaymentDue } from './topics.js';

/** A mail is no part of a transaction, so the inbox can't help here. The topics' ids make a second one rare. */
@Injectable()
export class SendMail {
  constructor(private readonly db: Database) {}

  @Handler({ topic: OrderBilled, channel: 'mail' })
  sendBill(order: Order, ctx: MessageContext) {
    ctx.log.info({ order: order.id, cents: order.cents }, 'mailed the bill');
  }

  @Handler({ topic: PaymentDue, channel: 'mail' })
  async sendReminder(order: Order, ctx: MessageContext) {
    // The payment may have come just too late to cancel the reminder.
    const { rows } = await this.db.transaction((tx) =>
      tx.query('SELECT paid FROM orders WHERE id = $1', [order.id]),
    );
    if (!rows[0]?.paid) ctx.log.info({ order: order.id }, 'mailed a reminder');
  }
}
