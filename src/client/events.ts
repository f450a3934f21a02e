import type { QueueReaderError } from '../errors.js';

export interface ProducerEvents {
  /** The handshake with an nsqd is complete. */
  connect: [{ address: string }];
  /** A connection has ended. It has no `error` if `close()` ended it. */
  disconnect: [{ address: string; error?: QueueReaderError }];
  /** The nodes that nsqlookupd lists have changed. */
  discovery: [{ addresses: string[] }];
  /** Something failed, and the client goes on. */
  warning: [QueueReaderError];
}

export interface ConsumerEvents extends ProducerEvents {
  /** nsqd refused a finish, requeue or touch: it had taken the message back. */
  lost: [{ address: string; id: string }];
}

const REPEAT_AFTER_MS = 60_000;

/** Retries fail in the same words many times. This lets each through once a minute. */
export class RepeatFilter {
  private readonly seen = new Set<string>();
  private since = 0;

  admit({ message }: { message: string }): boolean {
    if (performance.now() - this.since > REPEAT_AFTER_MS) this.reset();
    return this.seen.size < this.seen.add(message).size;
  }

  reset(): void {
    this.seen.clear();
    this.since = performance.now();
  }
}
