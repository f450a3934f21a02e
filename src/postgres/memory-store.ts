import type { Messages, Store } from './store.js';
import { refuseRootClient } from './transactions.js';

/** What the test kit's producer offers the outbox. */
export interface Recorder {
  /** Lists a message with the others that were published. Calling the result takes it off the list. */
  record(topic: string, body: Buffer, delay: number): () => void;
}

/** The outbox and the inbox of the test kit. It runs no SQL, so anything but a pool will do as a transaction. */
export class MemoryStore implements Store {
  /** By topic and key. */
  private readonly waiting = new Map<string, { dueAt: number; unrecord(): void }>();
  /** By reader and key. */
  private readonly claims = new Map<string, { expiresAt: number; messageId: string }>();

  constructor(
    private readonly recorder: Recorder,
    private readonly now: () => number,
    private readonly inboxWindow: number,
  ) {}

  add(call: string, tx: unknown, { topic, delay, at, rows }: Messages): Promise<void> {
    refuseRootClient(call, tx);
    const wait = at ? Math.max(at.getTime() - Date.now(), 0) : delay;
    for (const { body, key } of rows) {
      if (key !== undefined) this.remove(topic, key);
      const unrecord = this.recorder.record(topic, body, wait);
      if (key !== undefined) this.waiting.set(`${topic} ${key}`, { dueAt: this.now() + wait, unrecord });
    }
    return Promise.resolve();
  }

  cancel(call: string, tx: unknown, topic: string, key: string): Promise<boolean> {
    refuseRootClient(call, tx);
    return Promise.resolve(this.remove(topic, key));
  }

  claim(
    call: string,
    tx: unknown,
    { reader, key, messageId }: Parameters<Store['claim']>[2],
  ): Promise<boolean> {
    refuseRootClient(call, tx);
    const name = `${reader} ${key}`;
    const isFirst = (this.claims.get(name)?.expiresAt ?? -Infinity) <= this.now();
    if (isFirst) this.claims.set(name, { expiresAt: this.now() + this.inboxWindow, messageId });
    return Promise.resolve(isFirst);
  }

  /** A handler that fails has most likely rolled its transaction back, and its retry must get the key. */
  rollBack(messageId: string): void {
    for (const [name, claim] of this.claims) if (claim.messageId === messageId) this.claims.delete(name);
  }

  private remove(topic: string, key: string): boolean {
    const row = this.waiting.get(`${topic} ${key}`);
    this.waiting.delete(`${topic} ${key}`);
    if (!row || row.dueAt <= this.now()) return false;
    row.unrecord();
    return true;
  }
}
