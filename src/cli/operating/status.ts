// The part of a snapshot that `status` shows. With --json it is printed as it is, so its fields stay.
import { nearest } from '../../check-options.js';
import type { FleetReader, FleetState, Toggle } from '../../operations/fleet/fleet.js';
import type { FleetOutbox } from '../../operations/fleet/outboxes.js';
import type { Throttle } from '../../operations/fleet/throttle-store.js';
import type { AbsentReader } from '../../operations/roster/roster.js';
import type { ChannelRow, Finding, Snapshot } from '../../operations/diagnosis/snapshot.js';

export type ReaderRow = FleetReader &
  Partial<Pick<ChannelRow, 'depth' | 'laneDepth' | 'deferred' | 'forecast'>>;

export interface Status {
  readers: ReaderRow[];
  /** Those of no known reader: the one that was named, those with a finding, or all while Redis is away. */
  channels: Omit<ChannelRow, 'trend'>[];
  findings: Finding[];
  /** Set by `disable`, and followed by no instance. */
  unfollowedToggles: Toggle[];
  /** Set by `throttle`, for a name that no instance has. */
  unfollowedThrottles: Throttle[];
  /** Set by `disable --key`, for a reader that no instance has. */
  unfollowedKeys: FleetState['disabledKeys'];
  /** Readers that ran lately, and have no instance now. */
  absent: AbsentReader[];
  outboxes: FleetOutbox[];
  warnings: string[];
  /** Why Redis could not be read. */
  error?: string;
}

/** `name` is a reader's id or a service's name. */
export function statusOf(snapshot: Snapshot, name?: string): Status {
  const {
    readers: all = [],
    toggles = [],
    throttles = [],
    disabledKeys = [],
    trouble: error,
  } = snapshot.fleet ?? {};
  const isChosen = (...names: string[]): boolean => name === undefined || names.includes(name);
  const absent = snapshot.fleet?.absent.filter(({ id, service }) => isChosen(id, service)) ?? [];
  const outboxes = snapshot.fleet?.outboxes.filter(({ service }) => isChosen(service)) ?? [];
  const chosen = all.filter(({ id, services }) => isChosen(id, ...services));
  // Without Redis, nothing says which channels are a service's.
  const showsAll = name === undefined || (error !== undefined && !name.includes('/'));
  const ids = [...[...chosen, ...absent].map(({ id }) => id), ...(name?.includes('/') ? [name] : [])];
  const findings = snapshot.findings.filter(
    ({ about, name }) =>
      showsAll ||
      about === 'node' ||
      about === 'system' ||
      ids.some((id) => (about === 'topic' ? id.startsWith(`${name}/`) : id === name)),
  );

  const readers = chosen.map((reader) => {
    const { depth, laneDepth, deferred, forecast, paused } =
      snapshot.channels.find(({ id }) => id === reader.id) ?? {};
    const pauses = Object.entries(paused ?? {}).flatMap(([kind, is]) =>
      is ? `its ${kind} is paused in nsqd` : [],
    );
    const why = [...reader.why, ...pauses, ...titlesOf(findings, reader.id)];
    return { ...reader, why, depth, laneDepth, deferred, forecast };
  });
  const channels = snapshot.channels.filter(
    ({ id }) =>
      !all.some((reader) => reader.id === id) &&
      (id === name || (showsAll && (error !== undefined || titlesOf(findings, id).length > 0))),
  );

  const warnings = depthWarnings(snapshot, readers);
  if (name !== undefined && readers.length + outboxes.length === 0 && error === undefined) {
    const guess = nearest(
      name,
      all.flatMap(({ id, services }) => [id, ...services]),
    );
    warnings.push(
      `No instance has a reader or service "${name}".${guess ? ` Did you mean "${guess}"?` : ''}`,
    );
  }
  const running = new Set(all.flatMap(({ id, services }) => [id, ...services]));
  const followed = all.flatMap(({ disabledBy }) => disabledBy.map(({ key }) => key));
  const unfollowedToggles = toggles.filter(
    (toggle) =>
      !followed.includes(toggle.key) &&
      (isChosen(toggle.name ?? '') || absent.some((reader) => reader.toggle.keys.includes(toggle.key))),
  );
  return {
    readers,
    channels: channels.map((channel) => ({ ...channel, trend: undefined })),
    findings,
    unfollowedToggles,
    unfollowedThrottles: throttles.filter(
      (throttle) => isChosen(throttle.name) && !running.has(throttle.name),
    ),
    unfollowedKeys: disabledKeys.filter(
      ({ reader }) => !running.has(reader) && (isChosen(reader) || ids.includes(reader)),
    ),
    absent,
    outboxes,
    warnings,
    error,
  };
}

/** Of the findings about a channel, its dead letters and its topic. */
export function titlesOf(findings: Finding[], id: string): string[] {
  const own = findings.filter(({ about, name }) =>
    about === 'topic' ? id.startsWith(`${name}/`) : name === id,
  );
  return [...new Set(own.map(({ title }) => title))];
}

function depthWarnings({ nodes, lookupds }: Snapshot, readers: ReaderRow[]): string[] {
  const missing = [...lookupds, ...nodes].flatMap(({ address, trouble }) =>
    trouble ? `${address} ${trouble}` : [],
  );
  if (missing.length === 0) return nodes.length + lookupds.length > 0 ? unseen(readers) : [];
  const someAnswered = nodes.some(({ trouble }) => !trouble);
  return [`Depths ${someAnswered ? 'may be too low' : 'are unknown'}: ${missing.join('; ')}`];
}

/** Readers that are connected to an nsqd which the given addresses don't lead to. */
function unseen(readers: ReaderRow[]): string[] {
  const ids = readers
    .filter(({ depth }) => depth === undefined)
    .filter(({ instances }) =>
      instances.some(({ silent, status }) => !silent && status.connections.length > 0),
    )
    .map(({ id }) => id);
  if (ids.length === 0) return [];
  const why = 'An nsqlookupd may have just restarted, or the addresses are of another cluster';
  return [`Depths are unknown for ${ids.join(', ')}, as no node that was found has the channel. ${why}.`];
}
