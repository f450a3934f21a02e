/** Rows are counted up to this many, so that counting a backlog does not slow its drain. */
export const MAX_COUNTED_ROWS = 100_000;

/**
 * What one instance knows of its service's outbox. The figures are the whole service's, so they are not to be
 * added up over instances. They are a few seconds old, unless they are `stale`.
 */
export interface OutboxStatus {
  /** Rows whose time has come and that are not in NSQ yet, without the refused ones. */
  due: number;
  /** How long the oldest of those has been due, or 0. */
  oldestMs: number;
  /** Rows that nsqd refused. They stay, and are tried again. */
  refused: number;
  /** The topic of one refused row, and nsqd's reason. */
  refusal?: string;
  /** The rows cannot be counted just now, so the figures are the last known ones, or 0. */
  stale?: boolean;
  /** What keeps this instance's relay from its work, such as PostgreSQL being away. Whole sentences. */
  problems: string[];
}

/** The outbox's relay, as the rest of a service sees it. */
export interface OutboxRelay {
  status(): OutboxStatus;
  /** Never rejects, and may be called again. */
  stop(): Promise<void>;
}
