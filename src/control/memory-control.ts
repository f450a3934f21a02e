import { MemoryAttempts } from './attempts/memory-attempts.js';
import { POSTPONED_ALONE } from './attempts/postponed.js';
import { MemoryBudgets } from './budgets/memory-budgets.js';
import { Pools } from './budgets/pools.js';
import { type Budget, type Grant, TAKE } from './budgets/spending.js';
import type { Control } from './control.js';
import { Bursts } from './debounce/bursts.js';
import type { DedupeLease } from './lease.js';
import { DisabledKeys } from './disabled-keys/disabled-keys.js';
import { Expiring } from './expiring.js';
import { Keys } from './keys.js';
import { LaneHints } from './lanes/hints.js';
import { MemorySlots } from './slots/memory-slots.js';
import { SlowDowns } from './slow-downs/slow-downs.js';
import { Throttles } from './throttles/throttles.js';
import { keysFollowedBy, type ToggleState, ToggleValues, type ToggleWatch, Watch } from './toggles/values.js';

/** The state of a fleet of one. */
export class MemoryControl implements Control {
  readonly attempts: MemoryAttempts;
  readonly bursts = new Bursts(() => this.now());
  readonly disabledKeys = new DisabledKeys();
  readonly lanes = new LaneHints(() => this.now());
  readonly postponed = POSTPONED_ALONE;
  readonly slots = new MemorySlots(() => this.now());
  readonly pools = new Pools();
  readonly slowDowns = new SlowDowns(() => this.now());
  readonly throttles = new Throttles(() => this.now());
  private readonly keys: Keys;
  private readonly now: () => number;
  private readonly toggles = new ToggleValues();
  private readonly watches = new Set<Watch>();
  private readonly budgets: MemoryBudgets;
  private readonly marks: Expiring<DedupeLease | 'finished'>;

  /** `now` gives monotonic milliseconds. */
  constructor(options: { keyPrefix: string; now?: () => number }) {
    this.keys = new Keys(options.keyPrefix);
    this.now = options.now ?? (() => performance.now());
    this.attempts = new MemoryAttempts(this.now);
    this.budgets = new MemoryBudgets(this.now);
    this.marks = new Expiring(this.now);
  }

  /** Watchers hear of it before this returns. */
  setToggle(key: string, value: string | undefined): void {
    this.toggles.set(key, value);
    for (const watch of this.watches) watch.update(this.toggles, Date.now);
  }

  watchToggles(keys: string[], onChange: (state: ToggleState) => void, reader?: string): ToggleWatch {
    const watch = new Watch(keys, onChange, this.watches, reader);
    // As with Redis, the caller has its watch before it hears of the first read.
    // Jest's fake timers would hold back a queueMicrotask, and the test kit would never start.
    void Promise.resolve().then(() => watch.update(this.toggles, Date.now));
    return watch;
  }

  take(budget: Budget, wanted: number, least = 1, key?: string): Promise<Grant> {
    return this.budgets.take({
      budget,
      key: this.keys.budget(budget, key),
      action: TAKE,
      count: wanted,
      least,
      grantedAt: 0,
    });
  }

  instancesOf(): number {
    return 1;
  }

  claim(reader: string, key: string, leaseMs: number): Promise<DedupeLease | 'finished' | 'running'> {
    const { marks } = this;
    const name = this.keys.dedupe(reader, key);
    const holder = marks.get(name);
    if (holder) return Promise.resolve(holder === 'finished' ? holder : 'running');
    let ended = false;
    const lease: DedupeLease = {
      renew() {
        if (!ended && (marks.get(name) ?? lease) === lease) marks.set(name, lease, leaseMs);
        return Promise.resolve();
      },
      finish(windowMs) {
        ended = true;
        marks.set(name, 'finished', windowMs);
        return Promise.resolve();
      },
      release() {
        ended = true;
        if (marks.get(name) === lease) marks.delete(name);
        return Promise.resolve();
      },
    };
    marks.set(name, lease, leaseMs);
    return Promise.resolve(lease);
  }

  problems(reader: string): string[] {
    return this.toggles.problems(keysFollowedBy(reader, this.watches));
  }

  announce(): void {
    // Nobody outside the process could read it.
  }

  close(): Promise<void> {
    for (const watch of this.watches) watch.stop();
    return Promise.resolve();
  }
}
