import type { Logger } from 'pino';
import type { OutboxStatus } from '../outbox-status.js';
import type { ReaderStatus } from '../reader-status.js';
import { RedisPostponed } from './attempts/postponed.js';
import { RedisAttempts } from './attempts/redis-attempts.js';
import { RedisBudgets } from './budgets/redis-budgets.js';
import { RedisPools } from './budgets/redis-pools.js';
import { type Budget, type Grant, TAKE } from './budgets/spending.js';
import type { Control } from './control.js';
import { RedisBursts } from './debounce/redis-bursts.js';
import type { DedupeLease } from './lease.js';
import { RedisDedupe } from './dedupe/redis-dedupe.js';
import { RedisDisabledKeys } from './disabled-keys/redis-disabled-keys.js';
import { Presence } from './fleet/presence.js';
import { ToggleChanges } from './history/toggle-changes.js';
import { Keys } from './keys.js';
import { RedisLaneHints } from './lanes/redis-hints.js';
import { RedisFeatures } from './redis/features.js';
import { RedisLink } from './redis/link.js';
import type { RedisOption } from './redis/option.js';
import { RedisSlots } from './slots/redis-slots.js';
import { RedisSlowDowns } from './slow-downs/redis-slow-downs.js';
import { RedisThrottles } from './throttles/redis-throttles.js';
import { KeyPoller } from './redis/poller.js';
import { RedisToggles } from './toggles/redis-toggles.js';
import type { ToggleState, ToggleWatch } from './toggles/values.js';

const DEADLINE_MS = 500;

export interface RedisControlOptions {
  service: string;
  keyPrefix: string;
  redis: RedisOption;
  log: Logger;
  /** The longest that a message waits for Redis. */
  deadlineMs?: number;
}

/** Wires the features together. Each is a class of its own. */
export class RedisControl implements Control {
  readonly attempts: RedisAttempts;
  readonly bursts: RedisBursts;
  readonly disabledKeys: RedisDisabledKeys;
  readonly lanes: RedisLaneHints;
  readonly postponed: RedisPostponed;
  readonly slots: RedisSlots;
  readonly pools: RedisPools;
  readonly slowDowns: RedisSlowDowns;
  readonly throttles: RedisThrottles;
  private readonly keys: Keys;
  private readonly features: RedisFeatures;
  private readonly poller: KeyPoller;
  private readonly toggles: RedisToggles;
  private readonly presence: Presence;
  private readonly budgets: RedisBudgets;
  private readonly dedupe: RedisDedupe;
  private closing: Promise<void> | undefined;

  constructor({ service, keyPrefix, redis, log, deadlineMs = DEADLINE_MS }: RedisControlOptions) {
    this.keys = new Keys(keyPrefix);
    this.features = new RedisFeatures(new RedisLink(redis), log, deadlineMs, this.keys);
    this.poller = new KeyPoller(new RedisLink(redis), this.features.heartbeat, log);
    const changes = new ToggleChanges(this.features.link, this.keys, log);
    this.toggles = new RedisToggles(this.poller, log, {
      register: (keys) => this.presence.register(keys),
      onRead: (key, value, sentAt) => changes.onRead(key, value, sentAt),
      onHeard: () => this.presence.reportSoon(),
    });
    this.presence = new Presence(this.features, this.keys, {
      service,
      toggleReads: () => this.toggles.reads(),
      onFailover: () => this.poller.link.reconnect(),
    });
    this.budgets = new RedisBudgets(this.features, this.keys, ({ reader, pool }) =>
      pool === undefined ? this.instancesOf(reader) : this.pools.instances.of(pool),
    );
    this.pools = new RedisPools(this.features, this.keys);
    this.slowDowns = new RedisSlowDowns(this.features, this.keys);
    this.throttles = new RedisThrottles(this.features, this.poller, this.keys, service);
    this.attempts = new RedisAttempts(this.features, this.keys);
    this.postponed = new RedisPostponed(this.features, this.keys, (reader) => this.instancesOf(reader));
    this.slots = new RedisSlots(this.features, this.keys, (reader) => this.instancesOf(reader));
    this.bursts = new RedisBursts(this.features, this.keys);
    this.disabledKeys = new RedisDisabledKeys(this.poller, this.keys);
    this.lanes = new RedisLaneHints(this.features, this.keys);
    this.dedupe = new RedisDedupe(this.features, this.keys);
  }

  watchToggles(keys: string[], onChange: (state: ToggleState) => void, reader?: string): ToggleWatch {
    return this.toggles.watch(keys, onChange, reader);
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

  claim(reader: string, key: string, leaseMs: number): Promise<DedupeLease | 'finished' | 'running'> {
    return this.dedupe.claim(reader, key, leaseMs);
  }

  instancesOf(reader: string): number {
    return this.presence.instances.of(reader);
  }

  problems(reader: string): string[] {
    return [
      ...this.toggles.problems(reader),
      ...this.features.outages.problems(this.toggles.areFailing(reader)),
      ...this.throttles.problems(reader),
      ...this.disabledKeys.problems(reader),
      ...this.features.problems(reader),
      ...this.attempts.problems(reader),
    ];
  }

  announce(readers: () => ReaderStatus[], outbox?: () => OutboxStatus | undefined): void {
    this.presence.readers = readers;
    this.presence.outbox = outbox;
    this.presence.reportIfDue();
  }

  close(): Promise<void> {
    this.toggles.close();
    this.features.heartbeat.stop();
    this.poller.link.close();
    return (this.closing ??= this.presence.leave().then(() => this.features.close()));
  }
}
