/** What a reader needs of a message. The client's `Message` is one, and so is the test kit's. */
export interface Incoming {
  readonly id: string;
  readonly attempts: number;
  readonly body: Buffer;
  readonly timestampMs: number;
  /** The nanoseconds that `timestampMs` leaves out. */
  readonly timestampNs?: number;
  readonly origin: Origin;
  /** Spares the reader a look at the clock, where it is known when the message arrived. */
  readonly touchedAt?: number;
  /** When it was published, on the reader's clock. Only a clock that doesn't keep pace with `Date` needs it. */
  readonly publishedAt?: number;
  /** A replay that is to run even if `@Dedupe` has seen its key. */
  readonly again?: boolean | undefined;
  /** The lane that it came from, the key that it was moved there for, and when, in Unix milliseconds. */
  readonly lane?: { readonly number: number; readonly key: string; readonly movedAt: number } | undefined;
  /** Why it can only become a dead letter. */
  readonly damage?: string | undefined;
  /** `body.toString()`, where that can be had for less. */
  utf8?(): string;
  finish(): void;
  requeue(delay: number): void;
  touch(): void;
}

/** The connection that a message came over. No other can answer it. */
export interface Origin {
  readonly address: string;
  readonly msgTimeout: number;
  readonly maxMsgTimeout: number;
  /** The most messages that it can have in flight. */
  readonly maxReady?: number;
  readonly open: boolean;
}
