import { z } from 'zod';
import { parseStored } from '../redis/stored.js';

/** For each reader. */
export const MAX_DISABLED_KEYS = 100;

const storedSchema = z.object({
  version: z.literal(1),
  keys: z.array(z.object({ key: z.string(), until: z.number().optional() })).max(MAX_DISABLED_KEYS),
});

/** One key of a reader with `@Fair` that gets no calls. The commands store more with it, such as who did it and why. */
export interface DisabledKey {
  /** As `fairKey` gives it. */
  key: string;
  /** In Unix milliseconds. */
  until?: number;
}

/** Undefined if the text is not `{"version":1,"keys":[…]}`. */
export function parseDisabledKeys<Key extends DisabledKey = DisabledKey>(text: string): Key[] | undefined {
  return parseStored<{ keys: Key[] }>(text, storedSchema)?.keys;
}

/** The disabled keys of each reader. By itself it serves a fleet of one. */
export class DisabledKeys {
  protected readonly watchers = new Map<string, () => void>();
  protected readonly lists = new Map<string, DisabledKey[]>();

  /** Gives the function that ends the watch. */
  watch(reader: string, onChange: () => void): () => void {
    this.watchers.set(reader, onChange);
    return () => this.watchers.get(reader) === onChange && this.watchers.delete(reader);
  }

  /** Undefined while the first read is still waited for. It may have keys whose time is over. */
  of(reader: string): DisabledKey[] | undefined {
    return this.lists.get(reader) ?? [];
  }

  /** The watcher hears of it before this returns. */
  set(reader: string, keys: DisabledKey[]): void {
    this.lists.set(reader, keys);
    this.watchers.get(reader)?.();
  }
}
