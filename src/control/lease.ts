/** The right to run the message with one key. Its methods never reject. */
export interface Lease {
  /** Extends the lease by its first length. */
  renew(): Promise<unknown>;
  /** Gives the key up and leaves no mark. */
  release(): Promise<unknown>;
}

export interface DedupeLease extends Lease {
  /** Marks the key as finished for `windowMs`. */
  finish(windowMs: number): Promise<unknown>;
}
