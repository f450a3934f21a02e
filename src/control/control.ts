import type { OutboxStatus } from '../outbox-status.js';
import type { ReaderStatus } from '../reader-status.js';
import type { Postponed } from './attempts/postponed.js';
import type { AttemptRecords } from './attempts/record.js';
import type { Pools } from './budgets/pools.js';
import type { SlotTables } from './slots/table.js';
import type { SlowDowns } from './slow-downs/slow-downs.js';
import type { Throttles } from './throttles/throttles.js';

/** What the toggle keys held when they were last read. */
export interface ToggleState {
  /** Those of the watched keys that disable. A key with an unreadable value stays as it was. */
  disabledBy: string[];
  /** When they were read, in Unix milliseconds. Absent while Redis has never answered. */
  readAt?: number;
}

export interface ToggleWatch {
  readonly state: ToggleState;
  /** Resolves after the first read, or after a short wait without one. Never rejects. */
  readonly settled: Promise<void>;
  stop(): void;
}

export interface Budget {
  /** The reader's id. */
  reader: string;
  /** The budget is the pool's, and not the reader's own. */
  pool?: string;
  /** Tells it from the other budgets of its reader or pool. */
  part?: string;
  /** For a keyed limit: any text that a message supplied. */
  key?: string;
  limit: number;
  perMs: number;
  /**
   * True spreads tokens evenly over the period, and false gives them out at once. Either way, no span
   * of `perMs` gets more than `limit`.
   */
  paced: boolean;
}

export interface Grant {
  /** From 0 to the number wanted. */
  granted: number;
  /** When the next token is due, if fewer were granted than wanted. */
  retryInMs: number;
  /** What the budget still has, where Redis has said. */
  left?: number;
  /** Redis is away, and the budget may not be spent. Ask again after `retryInMs`, and drop nothing for it. */
  unsure?: boolean;
  /** Returns tokens that no call has used. Absent where that can't be done. */
  giveBack?(this: void, count: number): Promise<void>;
  /** Has tokens that are used late count from now. */
  postdate?(this: void, count: number): Promise<void>;
}

/** The right to run the message with one dedupe key. Its methods never reject. */
export interface Lease {
  /** Extends the lease by its first length. */
  renew(): Promise<void>;
  /** Marks the key as finished for `windowMs`. */
  finish(windowMs: number): Promise<unknown>;
  /** Gives the key up and leaves no mark. */
  release(): Promise<void>;
}

/**
 * State that the instances of one service share. No method rejects, and each settles within a short
 * deadline: while Redis is away, the process's own memory answers.
 */
export interface Control {
  readonly attempts: AttemptRecords;
  readonly postponed: Postponed;
  readonly slots: SlotTables;
  readonly pools: Pools;
  readonly slowDowns: SlowDowns;
  readonly throttles: Throttles;
  /** The last known number of the reader's instances, this one included. */
  instancesOf(reader: string): number;
  /** Polls the keys. `onChange` is called at the first read, and whenever `disabledBy` changes. */
  watchToggles(keys: string[], onChange: (state: ToggleState) => void, reader?: string): ToggleWatch;
  /** It grants at least `least`, or nothing. If that is more than the budget can hold, it runs into debt. */
  take(budget: Budget, wanted: number, least?: number): Promise<Grant>;
  claim(reader: string, key: string, leaseMs: number): Promise<Lease | 'finished' | 'running'>;
  /** What Redis refuses the reader, or holds unreadable in the toggles watched under its id. A text each. */
  problems(reader: string): string[];
  /** Reports this instance and its readers from now until `close`. */
  announce(readers: () => ReaderStatus[], outbox?: () => OutboxStatus | undefined): void;
  close(): Promise<void>;
}
