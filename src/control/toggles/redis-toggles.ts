import type { Logger } from 'pino';
import { BEAT_MS } from '../redis/heartbeat.js';
import type { KeyPoller, PolledKeys } from '../redis/poller.js';
import { keysFollowedBy, type ToggleState, ToggleValues, type ToggleWatch, Watch } from './values.js';

/** How long a first read is waited for. Counted in polls, so that a slow start doesn't use it up. */
const PATIENCE_POLLS = 12;

interface Hooks {
  /** Awaited before the read that lets a reader start. A read that disables it waits for nothing. */
  register(keys: string[]): Promise<void>;
  onRead(key: string, value: string | undefined, sentAt: number): void;
  /** Watchers have heard of a read. */
  onHeard(): void;
}

interface Start {
  pollsLeft: number;
  /** Reads that are sent from then on count as its first. Infinity while it registers. */
  registeredAt?: number;
}

/** Tells watchers what their toggles in Redis say. */
export class RedisToggles {
  private readonly watches = new Set<Watch>();
  private readonly starts = new WeakMap<Watch, Start>();
  private readonly lastReads = new Map<string, { sentAt: number; answeredAt: number }>();
  private readonly values: ToggleValues;
  private readonly polled: PolledKeys;

  constructor(
    poller: KeyPoller,
    private readonly log: Logger,
    private readonly hooks: Hooks,
  ) {
    this.values = new ToggleValues(log);
    this.polled = poller.subscribe({
      failing: 'Toggles keep their last known state.',
      back: 'Toggles are read from Redis again.',
      keys: () => this.keys(),
      onRead: (key, value, sentAt) => this.onRead(key, value, sentAt),
    });
    poller.heartbeat.every(BEAT_MS, () => {
      for (const watch of this.watches) if (--this.starts.get(watch)!.pollsLeft === 0) watch.settle();
    });
  }

  watch(keys: string[], onChange: (state: ToggleState) => void, reader?: string): ToggleWatch {
    const watch = new Watch(keys, onChange, this.watches, reader);
    this.starts.set(watch, { pollsLeft: PATIENCE_POLLS });
    queueMicrotask(this.polled.poll);
    return watch;
  }

  /** Each watched key, and when on `performance.now` its last answered read was sent. */
  reads(): Map<string, number | undefined> {
    return new Map(this.keys().map((key) => [key, this.lastReads.get(key)?.sentAt]));
  }

  problems(reader: string): string[] {
    const keys = keysFollowedBy(reader, this.watches);
    return [...this.polled.problems(keys), ...this.values.problems(keys)];
  }

  areFailing(reader: string): boolean {
    return keysFollowedBy(reader, this.watches).some((key) => this.polled.errorOf(key));
  }

  close(): void {
    for (const watch of this.watches) watch.stop();
  }

  private keys(): string[] {
    return [...this.watches].flatMap((watch) => watch.keys);
  }

  private onRead(key: string, value: string | undefined, sentAt: number): void {
    const watches = [...this.watches].filter(({ keys }) => keys.includes(key));
    if (watches.length === 0) return;
    this.lastReads.set(key, { sentAt, answeredAt: Date.now() });
    this.values.set(key, value);
    for (const watch of watches) this.update(watch);
    this.hooks.onRead(key, value, sentAt);
    this.hooks.onHeard();
  }

  private update(watch: Watch): void {
    const start = this.starts.get(watch)!;
    const registeredAt = start.registeredAt ?? this.register(watch, start);
    const reads = watch.keys.flatMap((key) => this.lastReads.get(key) ?? []);
    const whole = reads.length === watch.keys.length && reads.every(({ sentAt }) => sentAt >= registeredAt);
    const readAt = Math.min(...reads.map(({ answeredAt }) => answeredAt));
    try {
      watch.update(this.values, whole ? () => readAt : undefined);
    } catch (err) {
      this.log.error({ err }, 'A reader failed to follow its toggle');
    }
  }

  private register(watch: Watch, start: Start): number {
    void this.hooks.register(watch.keys).then(() => {
      start.registeredAt = performance.now();
      this.polled.poll();
    });
    return (start.registeredAt = Infinity);
  }
}
