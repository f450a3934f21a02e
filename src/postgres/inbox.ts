import { invalidOption } from '../errors.js';
import type { MessageContext } from '../reader/core/context.js';
import { type Key, keyText } from './keys.js';
import type { Store } from './store.js';
import type { Transaction } from './transactions.js';

/** Makes what a handler writes in a PostgreSQL transaction happen once for each key. Inject it. */
export class Inbox {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** True unless this reader has already committed this key. It waits for a transaction that has claimed it. */
  async claim(
    tx: Transaction,
    ctx: Pick<MessageContext, 'id' | 'topic' | 'channel'>,
    key: Key,
  ): Promise<boolean> {
    const call = 'inbox.claim';
    if (typeof ctx?.topic !== 'string' || typeof ctx.channel !== 'string') {
      throw invalidOption(
        `The second argument of ${call} is not the context of a message. Pass the handler's ctx, or under @Batch ` +
          'one of ctx.messages.',
      );
    }
    const reader = `${ctx.topic}/${ctx.channel}`;
    return this.#store.claim(call, tx, { reader, key: keyText(call, key), messageId: ctx.id });
  }
}
