import { createHash } from 'node:crypto';
import type { Budget } from './budgets/spending.js';
import type { SlotsName } from './slots/table.js';

export const DEFAULT_KEY_PREFIX = 'queuereader:';

const PLAIN = /^[\w.@:/-]{0,64}$/;

/** The name of everything kept in Redis. All but toggles and throttles, which people type, carry their format's version. */
export class Keys {
  readonly instances: string;
  readonly notes: string;
  readonly history: string;
  readonly roster: string;

  constructor(private readonly prefix: string) {
    this.instances = `${prefix}v1:instances`;
    this.notes = `${prefix}v1:notes`;
    this.history = `${prefix}v1:history`;
    this.roster = `${prefix}v1:roster:readers`;
  }

  toggle(name: string): string {
    return `${this.prefix}toggle:${name}`;
  }

  throttle(name: string): string {
    return `${this.prefix}throttle:${name}`;
  }

  ramp(name: string): string {
    return `${this.prefix}v1:ramp:${name}`;
  }

  /** `name` is a reader's id, or what `poolName` gives. */
  slowDown(name: string): string {
    return `${this.prefix}v1:slowdown:${name}`;
  }

  pool(pool: string): string {
    return `${this.prefix}v1:pool:${shorten(pool)}`;
  }

  instance(id: string): string {
    return `${this.prefix}v1:instance:${id}`;
  }

  instancesOf(reader: string): string {
    return `${this.instances}:${reader}`;
  }

  /** Never written. It sends a script to the Cluster node of `key`, which the user may not be allowed to name. */
  beside(key: string): string {
    return `${this.prefix}v1:beside:{${hashTagOf(key)}}`;
  }

  /** On the Cluster node of its budget. */
  turns(budget: string): string {
    const tag = hashTagOf(budget);
    return `${this.prefix}v1:turns:{${tag}}${tag === budget ? '' : budget.slice(this.prefix.length)}`;
  }

  budget({ reader, pool, part, paced }: Omit<Budget, 'limit' | 'perMs'>, key?: string): string {
    const owner = pool === undefined ? reader : poolName(pool);
    const stem = `${this.prefix}v1:${paced ? 'bucket' : 'window'}:${owner}${part === undefined ? '' : `#${part}`}`;
    return key === undefined ? stem : `${stem}:${shorten(key)}`;
  }

  probe(id: string): string {
    return `${this.prefix}v1:probe:${id}`;
  }

  slots({ reader, name, pool, keyed }: SlotsName): string {
    const stem = `${this.prefix}v1:${pool === undefined ? '' : 'pool-'}${keyed ? 'keyed-' : ''}slots`;
    return pool === undefined ? `${stem}:${reader}:${shorten(name)}` : `${stem}:${shorten(pool)}`;
  }

  attempts(reader: string): string {
    return `${this.prefix}v1:attempts:${reader}`;
  }

  postponed(reader: string): string {
    return `${this.prefix}v1:postponed:${reader}`;
  }

  lanes(reader: string): string {
    return `${this.prefix}v1:lanes:${reader}`;
  }

  disabledKeys(reader: string): string {
    return `${this.prefix}v1:disabled-keys:${reader}`;
  }

  debounce(reader: string, key: string): string {
    return `${this.prefix}v1:debounce:${reader}:${shorten(key)}`;
  }

  dedupe(reader: string, key: string): string {
    return `${this.prefix}v1:dedupe:${reader}:${shorten(key)}`;
  }
}

/** The part of a key that decides its Cluster node. */
function hashTagOf(key: string): string {
  return /^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key;
}

/** Stands where a reader's id would. No reader's starts like it. */
export function poolName(pool: string): string {
  return `#pool:${shorten(pool)}`;
}

/** Any text, as a short one with no space or comma in it. */
export function shorten(key: string): string {
  // As UTF-8, all lone surrogates would become the same character.
  return PLAIN.test(key) ? key : `#${createHash('sha256').update(key, 'utf16le').digest('base64url')}`;
}
