import { crc32 } from 'node:zlib';
import { LOWER_SHARE, rankOf } from '../priority.js';
import type { Rival, SlotsName } from './table.js';

/** Where a tenth of the limit is not a whole number of slots, the lower priorities have the odd one for part of this time. */
const CYCLE_MS = 10_000;

type Contender = Omit<Rival, 'held'>;

export interface FairShare {
  slots: number;
  /** The share includes one of the slots that were left over, which another contender is waiting for. */
  favoured: boolean;
}

/** In a pool, a holder's id ends with its reader and its priority, so that the others can tell whose it is. */
export function holderId(instance: string, table: number, { pool, reader, priority }: SlotsName): string {
  return `${instance}-${table}${pool === undefined ? '' : `.${crc32(reader).toString(36)}.${rankOf(priority)}`}`;
}

/**
 * Divides a limit by priority, then among readers, then among a reader's instances. Every holder works this out for
 * itself, from the same figures. `now` is on the table's clock.
 */
export function fairShare(
  table: { limit: number; now: number },
  own: Contender,
  rivals: readonly Contender[],
): FairShare {
  if (rivals.length === 0 || !own.id.includes('.')) return divide(table.limit, own, rivals);
  const readers = readersOf([own, ...rivals]);
  const reader = readers[0]!;
  const wantedAt = (isMeant: (rank: number) => boolean): number =>
    readers.reduce((sum, { rank, wanted }) => sum + (isMeant(rank) ? wanted : 0), 0);
  let left = table.limit;
  for (let rank = 0; ; rank++) {
    const kept = Math.min(
      wantedAt((other) => other > rank),
      Math.floor(left * LOWER_SHARE + (table.now % CYCLE_MS) / CYCLE_MS),
    );
    const slots = Math.min(
      wantedAt((other) => other === rank),
      left - kept,
    );
    left -= slots;
    if (rank < reader.rank) continue;
    const ofReader = divide(
      slots,
      reader,
      readers.filter((other) => other !== reader && other.rank === rank),
    );
    const share = divide(ofReader.slots, own, reader.holders.slice(1));
    return { slots: share.slots, favoured: share.favoured || (ofReader.favoured && share.slots > 0) };
  }
}

/** A holder of an earlier release doesn't say whose it is, and counts as a reader of normal priority. */
function readersOf(holders: Contender[]): (Contender & { rank: number; holders: Contender[] })[] {
  const byReader = new Map<string, Contender[]>();
  for (const holder of holders) {
    const reader = holder.id.slice(holder.id.indexOf('.') + 1);
    byReader.set(reader, [...(byReader.get(reader) ?? []), holder]);
  }
  return [...byReader].map(([id, holders]) => ({
    id,
    holders,
    rank: Number(/\.(\d)$/.exec(id)?.[1] ?? rankOf()),
    wanted: holders.reduce((sum, { wanted }) => sum + wanted, 0),
    since: Math.max(...holders.map(({ since }) => since)),
  }));
}

/**
 * Max-min fairness: those that want little get it all, and the rest get equal parts. Slots that don't divide evenly go
 * to those that have waited longest.
 */
function divide(limit: number, own: Contender, rivals: readonly Contender[]): FairShare {
  if (rivals.length === 0) return { slots: Math.min(limit, own.wanted), favoured: false };
  const hungry = [own, ...rivals].sort((a, b) => b.wanted - a.wanted);
  let left = limit;
  while (hungry.at(-1)!.wanted * hungry.length <= left) {
    const served = hungry.pop()!;
    if (served === own) return { slots: own.wanted, favoured: false };
    left -= served.wanted;
  }
  const ahead = hungry.filter(({ since, id }) => since < own.since || (since === own.since && id < own.id));
  const favoured = ahead.length < left % hungry.length;
  return { slots: Math.floor(left / hungry.length) + Number(favoured), favoured };
}
