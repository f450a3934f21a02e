import { holderId } from './shares.js';
import {
  type Claim,
  type Exchange,
  heldFor,
  MEMBER_MS,
  type Rival,
  roomBeside,
  type SlotsName,
  type SlotTable,
  type SlotTables,
} from './table.js';

interface Count {
  keys: Map<string, Rival[]>;
  /** By holder. `until` is when its limit stops holding for its pool. */
  members: Map<string, { reader: string; limit: number; until: number }>;
}

/** The counts of one process. A holder can't die by itself here, so leases never lapse. */
export class MemorySlots implements SlotTables {
  private readonly counts = new Map<string, Count>();
  private opened = 0;

  constructor(private readonly now: () => number) {}

  open(name: SlotsName): SlotTable {
    const where = JSON.stringify([name.keyed, name.pool ?? [name.reader, name.name]]);
    const count: Count = this.counts.get(where) ?? { keys: new Map(), members: new Map() };
    this.counts.set(where, count);
    const id = holderId('', this.opened++, name);
    return {
      id,
      leaseMs: Infinity,
      closed: false,
      instances: () => 1,
      exchange: (limit, claims) => Promise.resolve(this.exchange(count, id, name, limit, claims)),
      leave: () => {
        for (const key of count.keys.keys()) record(count, key, rivalsOf(count, key, id));
        const member = count.members.get(id);
        if (member) member.until = this.now() + MEMBER_MS;
        return Promise.resolve();
      },
    };
  }

  private exchange(count: Count, id: string, name: SlotsName, own: number, claims: Claim[]): Exchange {
    const now = this.now();
    const unknown = !count.members.has(id);
    let strictest = { reader: name.reader, limit: own, until: Infinity };
    count.members.set(id, strictest);
    for (const [holder, member] of count.members) {
      if (member.until <= now) count.members.delete(holder);
      else if (name.pool !== undefined && member.limit < strictest.limit) strictest = member;
    }
    const { limit } = strictest;
    const rivals = new Map<number, Rival[]>();
    for (const [at, claim] of claims.entries()) {
      const { key, wanted, since } = claim;
      const others = rivalsOf(count, key, id);
      if (others.length > 0) rivals.set(at, others);
      const held = heldFor(claim, roomBeside(others, limit));
      record(count, key, wanted > 0 ? [...others, { id, held, wanted, since: since || now }] : others);
    }
    return { now, limit, strictest: strictest.reader, holders: 1, unknown, rivals };
  }
}

function rivalsOf({ keys }: Count, key: string, id: string): Rival[] {
  return keys.get(key)?.filter((holder) => holder.id !== id) ?? [];
}

function record({ keys }: Count, key: string, holders: Rival[]): void {
  if (holders.length > 0) keys.set(key, holders);
  else keys.delete(key);
}
