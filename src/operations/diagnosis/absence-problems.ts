// What is wrong with a reader that Redis says little or nothing about.
import { describeToggle, type FleetReader, type Toggle } from '../fleet/fleet.js';
import type { AbsentReader } from '../roster/roster.js';
import { critical, type Problem, warning } from './causes.js';
import type { ChannelRow, FleetView, NodeRow } from './snapshot.js';
import { atMostAgo, sentence } from '../phrases.js';

export const DO_NOT_RESTART = "Don't restart it while Redis is down: a new instance would run.";

export function problemOfAbsence(
  reader: AbsentReader,
  row: ChannelRow | undefined,
  toggles: Toggle[],
): Problem | undefined {
  if (reader.scalesToZero) return undefined;
  const since = `It was last seen in ${reader.service} ${atMostAgo(Date.now() - reader.seenAt)}.`;
  if (row?.clients) return warning('silent', `${since} nsqd still has clients on its channel.`);
  const disabled = toggles
    .filter(({ key }) => reader.toggle.keys.includes(key))
    .map((toggle) => ` ${sentence(`It is ${describeToggle(toggle, reader.id)}`)}`);
  return critical(
    'noInstance',
    `${since} Start the service, or retire the reader if it is gone on purpose.${disabled.join('')}`,
  );
}

/** While Redis is down, instances keep to the last toggle that they read. */
export function problemWhileRedisIsDown(row: ChannelRow, fleet: FleetView | undefined): Problem | undefined {
  const toggles = fleet?.lastDisabled?.find(({ id }) => id === row.id)?.toggles;
  if (!toggles || row.clients === 0 || row.rateOut > 0) return undefined;
  // A time limit can't run out while Redis is away.
  const was = toggles.map((toggle) => describeToggle({ ...toggle, until: undefined }, row.id)).join('; ');
  const why = `${sentence(`When Redis was last read, it was ${was}`)} ${DO_NOT_RESTART}`;
  return (row.depth > 0 ? critical : warning)('disabled', why);
}

/** nsqlookupd says that no node has the topic, and the instances can't tell that this is because the nodes are down. */
export function problemOfNoNode({ instances }: FleetReader, nodes: NodeRow[]): Problem | undefined {
  const live = instances.filter(({ silent }) => !silent);
  const waits =
    live.length > 0 && live.every(({ status }) => status.reachable && status.connections.length === 0);
  const hasLost = live.some(({ lostNodes = {} }) =>
    nodes.some(({ trouble, tcpAddress }) => trouble && Object.hasOwn(lostNodes, tcpAddress)),
  );
  const allDown = nodes.length > 0 && nodes.every(({ trouble }) => trouble);
  return waits && (hasLost || allDown)
    ? critical('unreachable', 'No nsqd that has its topic is up.')
    : undefined;
}
