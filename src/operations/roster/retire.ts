// Saying that something is gone on purpose, so that it is no longer reported as missing.
import { nearest } from '../../check-options.js';
import { invalidOption } from '../../errors.js';
import type { Fleet } from '../fleet/fleet.js';
import type { Actor } from '../fleet/operation.js';
import { unique } from '../fleet/readers.js';
import { asRetired, type NodeRecord } from './node-record.js';

/** Forgets those readers of that id or service that have no live instance, and gives their ids. */
export async function retireReaders(fleet: Fleet, name: string, actor: Actor): Promise<string[]> {
  const [records, instances] = await Promise.all([fleet.roster.readers(), fleet.instances()]);
  const live = instances.flatMap(({ silent, readers, service }) =>
    silent ? [] : readers.map(({ id }) => ({ id, service })),
  );
  requireKnown(name, [...records, ...live]);
  const gone = records.filter(
    ({ id, service }) => (id === name || service === name) && !live.some((reader) => reader.id === id),
  );
  if (gone.length === 0) throw invalidOption(`${name} is still running. Stop its instances first.`);
  const ids = unique(gone.map(({ id }) => id)).sort();
  await fleet.roster.forgetReaders(records.filter(({ id }) => ids.includes(id)));
  await fleet.history.record({ action: 'retire', name, ...actor });
  return ids;
}

/** Says whether a reader, or each reader of a service, may have no instance. That outlasts its next instances. */
export async function setScalesToZero(
  fleet: Fleet,
  name: string,
  allowed: boolean,
  actor: Actor,
): Promise<void> {
  if (allowed) {
    const [records, instances] = await Promise.all([fleet.roster.readers(), fleet.instances()]);
    const running = instances.flatMap(({ readers, service }) => readers.map(({ id }) => ({ id, service })));
    requireKnown(name, [...records, ...running]);
  } else {
    const names = await fleet.roster.scalingToZero();
    if (!names.includes(name)) {
      throw invalidOption(
        `${name} is not marked as scaling to zero. Marked are: ${names.join(', ') || 'none'}.`,
      );
    }
  }
  await fleet.roster.setScalesToZero(name, allowed);
  const detail = allowed ? 'it may have no instance' : 'it must have an instance';
  await fleet.history.record({ action: 'scale', name, ...actor, detail });
}

/** `address` is a node's HTTP or TCP address. */
export async function retireNode(fleet: Fleet, address: string, actor: Actor): Promise<void> {
  await fleet.saveNodes([asRetired(findNode(await fleet.loadNodes(), address))]);
  await fleet.history.record({ action: 'retire', name: address, ...actor });
}

export function findNode(records: NodeRecord[], address: string): NodeRecord {
  const record = records.find((each) => each.address === address || each.tcpAddress === address);
  if (record) return record;
  throw invalidOption(`No node ${JSON.stringify(address)} is missed. Give the address that "status" shows.`);
}

function requireKnown(name: string, readers: { id: string; service: string }[]): void {
  const names = readers.flatMap(({ id, service }) => [id, service]);
  if (names.includes(name)) return;
  const guess = nearest(name, names);
  const fix = guess ? `Did you mean "${guess}"?` : 'Check the name, --redis and --key-prefix.';
  throw invalidOption(`No reader or service ${JSON.stringify(name)} has run lately. ${fix}`);
}
