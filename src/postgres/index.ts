export { Inbox } from './inbox.js';
export { OutboxModule, type OutboxOptions } from './module.js';
export { Outbox } from './outbox.js';
export type { Transaction } from './transactions.js';
