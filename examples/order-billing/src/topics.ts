import { defineTopic, type Payload } from 'queuereader';
import { z } from 'zod';

const Order = z.object({
  id: z.string().regex(/^[\w-]{1,64}$/),
  customer: z.string().regex(/^[\w-]{1,64}$/),
  cents: z.int().positive().max(100_000_000),
});

// Each message goes to two nodes, so that either can be lost. Readers use the id to handle it once.
export const OrderPlaced = defineTopic('order.placed', Order, { id: (order) => order.id, copies: 2 });
export const OrderBilled = defineTopic('order.billed', Order, { id: (order) => order.id, copies: 2 });
export const PaymentDue = defineTopic('payment.due', Order, { id: (order) => order.id, copies: 2 });

export type Order = Payload<typeof OrderPlaced>;
