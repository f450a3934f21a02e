import type { Skipped } from '../../operations/archives/find.js';
import type { ReaderCheck } from './reader-check.js';

/** What files and live traffic are both read for. */
export interface Source {
  byTopic: Map<string, ReaderCheck[]>;
  /** The most messages of each topic. */
  limit: number;
  signal: AbortSignal;
  /** With live traffic, `file` names a topic or a node. */
  onSkipped(this: void, skipped: Skipped): void;
}
