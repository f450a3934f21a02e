import type { Logger } from 'pino';
import { NOT_A_STRING } from '../redis/stored.js';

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

const DISABLING = new Set(['stopped', 'disabled', 'paused', 'off', 'false', '0']);
const ENABLING = new Set(['running', 'enabled', 'on', 'true', '1']);
const FIX = 'Set it to "stopped", or delete it.';

/** Whether a toggle's value disables, or undefined if it is none of the known words. */
export function disables(value: string | undefined): boolean | undefined {
  if (value === undefined) return false;
  const word = value.trim().toLowerCase();
  if (DISABLING.has(word)) return true;
  return ENABLING.has(word) ? false : undefined;
}

/** What each key was last understood to say. */
export class ToggleValues {
  private readonly known = new Map<string, { value: string | undefined; disables: boolean }>();

  constructor(private readonly log?: Logger) {}

  set(key: string, value: string | undefined): void {
    const before = this.known.get(key);
    if (before && before.value === value) return;
    const meaning = disables(value);
    this.known.set(key, { value, disables: meaning ?? before?.disables ?? false });
    if (meaning !== undefined) return;
    this.log?.warn(
      { key, value: value?.slice(0, 100) },
      `A toggle has an unknown value, so its state stays as it was. ${FIX}`,
    );
  }

  problems(keys: string[]): string[] {
    return keys.flatMap((key) => {
      const { value, disables: disabled } = this.known.get(key) ?? {};
      if (disables(value) !== undefined) return [];
      const shown =
        value === NOT_A_STRING ? 'is not a string' : `holds ${JSON.stringify(value?.slice(0, 100))}`;
      const effect = disabled ? 'still disables' : 'does not disable';
      return [`The toggle ${key} ${shown}, which is not understood, so it ${effect} the reader. ${FIX}`];
    });
  }

  disabling(keys: string[]): string[] {
    return keys.filter((key) => this.known.get(key)?.disables);
  }
}

export function keysFollowedBy(reader: string, watches: Iterable<Watch>): string[] {
  return [...new Set([...watches].flatMap((watch) => (watch.reader === reader ? watch.keys : [])))];
}

export class Watch implements ToggleWatch {
  readonly settled: Promise<void>;
  settle!: () => void;
  private disabledBy: string[] = [];
  private readAt: (() => number) | undefined;

  constructor(
    readonly keys: string[],
    private readonly onChange: (state: ToggleState) => void,
    private readonly watches: Set<Watch>,
    readonly reader?: string,
  ) {
    this.settled = new Promise((resolve) => (this.settle = resolve));
    watches.add(this);
  }

  get state(): ToggleState {
    const { disabledBy } = this;
    return this.readAt ? { disabledBy, readAt: this.readAt() } : { disabledBy };
  }

  /** `readAt` is left out when only some of the keys could be read. */
  update(values: ToggleValues, readAt?: () => number): void {
    if (!this.watches.has(this)) return;
    const first = readAt !== undefined && this.readAt === undefined;
    const disabledBy = values.disabling(this.keys);
    const changed = disabledBy.join('\n') !== this.disabledBy.join('\n');
    this.disabledBy = disabledBy;
    this.readAt = readAt ?? this.readAt;
    if (first) this.settle();
    if (first || changed) this.onChange(this.state);
  }

  stop(): void {
    this.watches.delete(this);
    this.settle();
  }
}
