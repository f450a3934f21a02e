import { BadRequestException, Body, Controller, NotFoundException, Param, Post } from '@nestjs/common';
import { Outbox } from 'queuereader/postgres';
import { Database } from './database.js';
import { OrderPlaced, PaymentDue } from './topics.js';

// A shop would write '3d'. This is short enough to watch.
const REMIND_AFTER = process.env.REMIND_AFTER ?? '30s';

@Controller('orders')
export class Orders {
  constructor(
    private readonly db: Database,
    private readonly outbox: Outbox,
  ) {}

  /** The order, its event and its reminder are stored together, or not at all. */
  @Post()
  place(@Body() body: unknown) {
    const { data: order, error } = OrderPlaced.schema.safeParse(body);
    if (error) throw new BadRequestException(error.issues);
    return this.db.transaction(async (tx) => {
      const { rows } = await tx.query(
        'INSERT INTO orders (id, customer, cents) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING id',
        [order.id, order.customer, order.cents],
      );
      // A client that got no answer sends its order again.
      if (rows.length === 0) return { placed: false };
      await this.outbox.publish(tx, OrderPlaced, order);
      await this.outbox.publish(tx, PaymentDue, order, { delay: REMIND_AFTER, key: order.id });
      return { placed: true };
    });
  }

  @Post(':id/payment')
  pay(@Param('id') id: string) {
    return this.db.transaction(async (tx) => {
      const { rows } = await tx.query('UPDATE orders SET paid = true WHERE id = $1 RETURNING id', [id]);
      if (rows.length === 0) throw new NotFoundException('There is no such order.');
      return { reminderCancelled: await this.outbox.cancel(tx, PaymentDue, id) };
    });
  }
}
