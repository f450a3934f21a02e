import type { Keys } from '../keys.js';
import { Refusal } from '../redis/errors.js';
import { BEAT_MS } from '../redis/heartbeat.js';
import type { KeyPoller, PolledKeys } from '../redis/poller.js';
import { type DisabledKey, DisabledKeys, parseDisabledKeys } from './disabled-keys.js';

/** How long a first read is waited for, as for a toggle. After that the reader runs as if no key were disabled. */
const PATIENCE_POLLS = 12;

/** Follows each reader's list in Redis. */
export class RedisDisabledKeys extends DisabledKeys {
  private readonly polled: PolledKeys;
  /** By Redis key: the reader that it is for, and what it held at the last read. */
  private readonly known = new Map<string, { reader: string; text?: string; pollsLeft: number }>();

  constructor(
    poller: KeyPoller,
    private readonly keys: Keys,
  ) {
    super();
    this.polled = poller.subscribe({
      failing: 'Disabled keys stay as they were last read.',
      back: 'Disabled keys are read from Redis again.',
      keys: () => [...this.watchers.keys()].map((reader) => keys.disabledKeys(reader)),
      onRead: (key, text) => this.follow(key, text),
    });
    poller.heartbeat.every(BEAT_MS, () => {
      for (const known of this.known.values())
        if (--known.pollsLeft === 0 && !this.lists.has(known.reader)) this.set(known.reader, []);
    });
  }

  override watch(reader: string, onChange: () => void): () => void {
    this.lists.delete(reader);
    this.known.set(this.keys.disabledKeys(reader), { reader, pollsLeft: PATIENCE_POLLS });
    queueMicrotask(this.polled.poll);
    return super.watch(reader, onChange);
  }

  override of(reader: string): DisabledKey[] | undefined {
    return this.lists.get(reader);
  }

  /** An outage is left to the toggles to tell of. */
  problems(reader: string): string[] {
    const key = this.keys.disabledKeys(reader);
    const text = this.known.get(key)?.text;
    if (this.polled.errorOf(key) instanceof Refusal) return this.polled.problems([key]);
    if (text === undefined || parseDisabledKeys(text)) return [];
    return [
      `${key} is not understood, so the disabled keys stay as they were. Delete it, and disable them again.`,
    ];
  }

  private follow(key: string, text: string | undefined): void {
    const known = this.known.get(key)!;
    const before = this.lists.get(known.reader);
    if (before && text === known.text) return;
    known.text = text;
    this.set(known.reader, text === undefined ? [] : (parseDisabledKeys(text) ?? before ?? []));
  }
}
