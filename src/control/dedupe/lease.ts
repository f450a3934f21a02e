/** The right to run the message with one dedupe key. Its methods never reject. */
export interface Lease {
  /** Extends the lease by its first length. */
  renew(): Promise<void>;
  /** Marks the key as finished for `windowMs`. */
  finish(windowMs: number): Promise<unknown>;
  /** Gives the key up and leaves no mark. */
  release(): Promise<void>;
}
