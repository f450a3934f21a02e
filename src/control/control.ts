import type { OutboxStatus } from '../outbox-status.js';
import type { ReaderStatus } from '../reader-status.js';
import type { Postponed } from './attempts/postponed.js';
import type { AttemptRecords } from './attempts/record.js';
import type { Pools } from './budgets/pools.js';
import type { Budget, Grant } from './budgets/spending.js';
import type { Bursts } from './debounce/bursts.js';
import type { DedupeLease } from './lease.js';
import type { DisabledKeys } from './disabled-keys/disabled-keys.js';
import type { LaneHints } from './lanes/hints.js';
import type { SlotTables } from './slots/table.js';
import type { SlowDowns } from './slow-downs/slow-downs.js';
import type { Throttles } from './throttles/throttles.js';
import type { ToggleState, ToggleWatch } from './toggles/values.js';

/**
 * State that the instances of one service share. No method rejects, and each settles within a short
 * deadline: while Redis is away, the process's own memory answers.
 */
export interface Control {
  readonly attempts: AttemptRecords;
  readonly bursts: Pick<Bursts, 'arrive'>;
  readonly disabledKeys: Pick<DisabledKeys, 'watch' | 'of'>;
  readonly lanes: Pick<LaneHints, 'exchange' | 'claim'>;
  readonly postponed: Postponed;
  readonly slots: SlotTables;
  readonly pools: Pools;
  readonly slowDowns: SlowDowns;
  readonly throttles: Throttles;
  /** The last known number of the reader's instances, this one included. */
  instancesOf(reader: string): number;
  /** Polls the keys. `onChange` is called at the first read, and whenever `disabledBy` changes. */
  watchToggles(keys: string[], onChange: (state: ToggleState) => void, reader?: string): ToggleWatch;
  /**
   * It grants at least `least`, or nothing. If that is more than the budget can hold, it runs into debt. Each `key`,
   * which is any text that a message supplied, has a budget of its own.
   */
  take(budget: Budget, wanted: number, least?: number, key?: string): Promise<Grant>;
  claim(reader: string, key: string, leaseMs: number): Promise<DedupeLease | 'finished' | 'running'>;
  /** What Redis refuses the reader, or holds unreadable in the toggles watched under its id. A text each. */
  problems(reader: string): string[];
  /** Reports this instance and its readers from now until `close`. */
  announce(readers: () => ReaderStatus[], outbox?: () => OutboxStatus | undefined): void;
  close(): Promise<void>;
}
