import type { Incoming, Origin } from '../reader/core/incoming.js';
import type { Answer } from '../reader/core/outcomes.js';
import type { Link, LinkListener } from '../reader/core/link.js';

/** nsqd's defaults. */
const ORIGIN: Origin = { address: 'test', msgTimeout: 60_000, maxMsgTimeout: 900_000, open: true };

export type Envelope = Pick<Incoming, 'id' | 'attempts' | 'body' | 'timestampMs' | 'publishedAt'>;

/**
 * Stands in for NSQ. It delivers whatever the ceiling is, as nsqd does with a message that is already
 * on the wire: so a held reader holds the message, and in the end hands it back.
 */
export class MemoryLink implements Link {
  readonly connections = [ORIGIN.address];
  readonly reachable = true;
  private readonly waiting = new Map<Incoming, (answer: Answer) => void>();

  constructor(
    private readonly listener: LinkListener,
    private readonly onDeadLetter: (message: Incoming, answer: Answer) => void,
    private readonly onClose: () => void,
  ) {}

  deliver(envelope: Envelope, replayed: boolean): Promise<Answer> {
    return new Promise((resolve) => {
      const message: Incoming = { ...envelope, origin: ORIGIN, finish() {}, requeue() {}, touch() {} };
      this.waiting.set(message, resolve);
      this.listener.onMessage(message, replayed);
    });
  }

  ended(message: Incoming, answer: Answer): void {
    this.waiting.get(message)?.(answer);
    this.waiting.delete(message);
  }

  deadLetter(message: Incoming, answer: Answer): Promise<void> {
    return Promise.resolve(this.onDeadLetter(message, answer));
  }

  setCeiling(): void {}

  flush(): void {}

  start(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve(this.onClose());
  }
}
