// The fleet's count of calls. A table only keeps the count within the limit. Who gets how much is in shares.ts.

import type { Priority } from '../priority.js';

/** Which count a limit goes by. */
export interface SlotsName {
  reader: string;
  /** Tells a reader's limits apart. */
  name: string;
  /** The readers that name one pool share one count, whatever their `reader` and `name`. */
  pool?: string;
  priority?: Priority;
  keyed: boolean;
}

/** All that one holder has and wants of one key. It replaces the last claim, so it is safe to send twice. */
export interface Claim {
  key: string;
  /** The holder's calls that have not settled. They are counted, whatever the others hold. */
  running: number;
  /** How many slots it would hold, those of `running` included. */
  asked: number;
  /** How many it could use, if nobody else wanted any. With 0, the claim is withdrawn. */
  wanted: number;
  /** Since when it has waited for its turn, on the table's clock. 0 stands for now. */
  since: number;
}

/** Another holder's part of a key. */
export interface Rival {
  id: string;
  held: number;
  wanted: number;
  since: number;
}

export interface Exchange {
  /** The table's clock. */
  now: number;
  /** The lowest limit among a pool's members, and whose it is. Without a pool, the holder's own. */
  limit: number;
  strictest: string;
  holders: number;
  /** The table did not know this holder: it is new, its lease has lapsed, or Redis has lost its data. */
  unknown: boolean;
  /** By a claim's place in the list. Most have none. */
  rivals: Map<number, Rival[]>;
}

/** One holder's access to a table. Make one exchange at a time. */
export interface SlotTable {
  readonly id: string;
  /** The holder's slots come free this long after its last exchange. */
  readonly leaseMs: number;
  /** No exchange will ever succeed again. */
  readonly closed: boolean;
  /** How many instances the reader was last known to have. */
  instances(): number;
  /** Undefined while Redis is away. The claims may then have been recorded, or not. */
  exchange(limit: number, claims: Claim[]): Promise<Exchange | undefined>;
  /** Gives up every slot. */
  leave(): Promise<unknown>;
}

export interface SlotTables {
  open(name: SlotsName): SlotTable;
}

export const MAX_CLAIMS = 1000;
/** A pool member's limit holds for this long after its last report. */
export const MEMBER_MS = 60_000;

export function roomBeside(rivals: readonly Rival[], limit: number): number {
  return rivals.reduce((room, { held }) => room - held, limit);
}

/** What a table records for a claim. */
export function heldFor({ running, asked }: Claim, room: number): number {
  return Math.max(running, Math.min(asked, room));
}
