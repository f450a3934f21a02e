import { Handler, type MessageContext } from 'queuereader';
import { Inbox, Outbox } from 'queuereader/postgres';
import { Database } from './database.js';
import { type Order, OrderBilled, OrderPlaced } from './topics.js';

@Handler({ topic: OrderPlaced, channel: 'bill' })
export class BillOrders {
  constructor(
    private readonly db: Database,
    private readonly inbox: Inbox,
    private readonly outbox: Outbox,
  ) {}

  /** However often the order arrives, its claim, its bill and its event commit once. */
  async handle(order: Order, ctx: MessageContext) {
    const account = await this.db.transaction(async (tx) => {
      if (!(await this.inbox.claim(tx, ctx, order.id))) return undefined;
      const { rows } = await tx.query(
        `INSERT INTO accounts (customer, billed) VALUES ($1, $2)
         ON CONFLICT (customer) DO UPDATE SET billed = accounts.billed + excluded.billed RETURNING billed::text`,
        [order.customer, order.cents],
      );
      await this.outbox.publish(tx, OrderBilled, order);
      return rows[0];
    });
    if (account) ctx.log.info({ order: order.id, customer: order.customer, total: account.billed }, 'billed');
  }
}
