import type { NodeStats } from '../cluster.js';
import type { FleetReader } from '../fleet/fleet.js';
import type { ClusterNode } from '../nodes.js';
import type { Failure } from '../report.js';
import { describeOutOfReach } from '../roster/node-memory.js';
import type { NodeRecord } from '../roster/node-record.js';
import type { NodeRow } from './snapshot.js';

export interface NodeReading {
  found: ClusterNode[];
  stats: NodeStats[];
  /** Those of nodes only. */
  failures: Failure[];
  unlisted: NodeRecord[];
}

/** A row for each node that answers or is missing. A node that fails keeps its details from `before`. */
export function nodeRows(reading: NodeReading, before: NodeRow[], readers: FleetReader[]): NodeRow[] {
  const { found, stats, failures, unlisted } = reading;
  const rows = new Map(
    found.map((node) => [
      node.address,
      describe(
        node,
        stats.find((one) => one.node === node),
      ),
    ]),
  );
  for (const { address, message } of failures) {
    const row = rows.get(address) ?? before.find((row) => row.address === address) ?? unknown(address);
    rows.set(address, { ...row, trouble: message });
  }
  for (const { tcpAddress, address = tcpAddress, hostname } of unlisted) {
    const row = rows.get(address);
    if (row) rows.set(address, { ...row, tcpAddress, hostname, lookupds: 0, unlisted: true });
  }
  const sorted = [...rows.values()].sort((a, b) =>
    a.address.localeCompare(b.address, 'en', { numeric: true }),
  );
  // A node that was given by its HTTP address, and has never answered, would be listed twice.
  if (sorted.some(({ tcpAddress }) => !tcpAddress)) return sorted;
  return [...sorted, ...lostNodes(readers, [...sorted, ...unlisted])];
}

/** Nodes that readers have lost, and that `others` lacks. Only their TCP addresses are known. */
function lostNodes(readers: FleetReader[], others: { tcpAddress: string }[]): NodeRow[] {
  const live = readers.flatMap(({ instances }) => instances.filter(({ silent }) => !silent));
  const known = new Set([
    ...others.map(({ tcpAddress }) => tcpAddress),
    ...live.flatMap(({ status }) => status.connections),
  ]);
  const lost = new Map(live.flatMap(({ lostNodes = {} }) => Object.entries(lostNodes)));
  return [...lost]
    .filter(([address]) => !known.has(address))
    .map(([address, agoMs]) => ({
      ...unknown(address),
      tcpAddress: address,
      trouble: describeOutOfReach(agoMs),
    }));
}

function describe(node: ClusterNode, stats?: NodeStats): NodeRow {
  const tombstoned = new Set(node.topics.filter((one) => one.tombstoned).map(({ topic }) => topic));
  return {
    address: node.address,
    tcpAddress: node.tcpAddress,
    hostname: node.hostname,
    version: node.version,
    place: [node.topology_region, node.topology_zone].filter(Boolean).join(' / '),
    lookupds: node.remote_addresses.length,
    topics:
      stats?.topics.map(({ topic_name: topic }) => ({ topic, tombstoned: tombstoned.has(topic) })) ??
      node.topics,
    trouble: stats && stats.health !== 'OK' ? `reports its health as ${stats.health}` : undefined,
  };
}

function unknown(address: string): NodeRow {
  return { address, tcpAddress: '', hostname: '', version: '', place: '', lookupds: 0, topics: [] };
}
