// The readers and services that the pages list, whether or not an instance runs them.
import type { FleetView } from '../../operations/diagnosis/snapshot.js';
import type { FleetReader, Toggle } from '../../operations/fleet/fleet.js';
import type { AbsentReader } from '../../operations/roster/roster.js';

/** Something that can be switched and throttled by name. */
export interface Switchable {
  /** A reader's id or a service's name. */
  name: string;
  /** What disables it under its own name or key. */
  own: Toggle[];
  /** For a reader: what disables it as part of a service. */
  inherited: Toggle[];
  services: string[];
}

export interface ReaderEntry extends Switchable {
  live?: FleetReader;
  absent?: AbsentReader;
}

export interface ServiceEntry extends Switchable {
  readers: ReaderEntry[];
  instances: number;
}

/** A reader's toggle keys are its own, then its service's. */
function followedKeys({
  live,
  absent,
}: Pick<ReaderEntry, 'live' | 'absent'>): { service: string; keys: string[] }[] {
  return [
    ...(live?.instances.map(({ service, status }) => ({ service, keys: status.toggle.keys })) ?? []),
    ...(absent ? [{ service: absent.service, keys: absent.toggle.keys }] : []),
  ];
}

/** Also for an id that Redis knows nothing of. */
export function readerEntry({ readers, absent: absentees, toggles }: FleetView, name: string): ReaderEntry {
  const [live, absent] = [readers.find(({ id }) => id === name), absentees.find(({ id }) => id === name)];
  const followed = followedKeys({ live, absent });
  const own = toggles.filter(
    (toggle) => toggle.name === name || followed.some(({ keys }) => keys[0] === toggle.key),
  );
  const inherited = toggles.filter(
    (toggle) => !own.includes(toggle) && followed.some(({ keys }) => keys.includes(toggle.key)),
  );
  return {
    name,
    live,
    absent,
    own,
    inherited,
    services: [...new Set(followed.map(({ service }) => service))],
  };
}

export function listEntries(fleet: FleetView): { readers: ReaderEntry[]; services: ServiceEntry[] } {
  const named = [...fleet.toggles, ...fleet.throttles].flatMap(({ name }) => name ?? []);
  const ids = [
    ...[...fleet.readers, ...fleet.absent].map(({ id }) => id),
    ...named.filter((name) => name.includes('/')),
    ...fleet.disabledKeys.map(({ reader }) => reader),
  ];
  const readers = [...new Set(ids)].sort().map((id) => readerEntry(fleet, id));
  const names = [
    ...readers.flatMap(({ services }) => services),
    ...named.filter((name) => !name.includes('/')),
  ];
  const services = [...new Set(names)].sort().map((name) => {
    const members = readers.filter(({ services }) => services.includes(name));
    const keys = members
      .flatMap(followedKeys)
      .flatMap(({ service, keys }) => (service === name ? keys.slice(-1) : []));
    const running = members
      .flatMap(({ live }) => live?.instances ?? [])
      .filter(({ service, silent }) => service === name && !silent);
    const own = fleet.toggles.filter((toggle) => toggle.name === name || keys.includes(toggle.key));
    return {
      name,
      own,
      inherited: [],
      services: [],
      readers: members,
      instances: new Set(running.map(({ id }) => id)).size,
    };
  });
  return { readers, services };
}
