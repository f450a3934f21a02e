import { LOST_NODE_MS } from '../../control/fleet/activity.js';
import type { FleetReader } from '../fleet/fleet.js';
import type { NodeStats } from '../cluster.js';
import type { ClusterNode } from '../nodes.js';
import type { Failure } from '../report.js';
import type { NodeRow } from './snapshot.js';
import { roughly } from './wording.js';

const MAX_GONE = 200;

/** nsqlookupd forgets a node the moment that it dies. This remembers it for an hour, and never dials it. */
export class KnownNodes {
  private readonly seen = new Map<string, { row: NodeRow; at: number }>();

  /** `failures` are those of nodes only. */
  update(at: number, listed: ClusterNode[], stats: NodeStats[], failures: Failure[]): NodeRow[] {
    const present = new Map<string, NodeRow>();
    for (const node of listed) {
      const own = stats.find((one) => one.node === node);
      const row = describe(node, own);
      present.set(node.address, row);
      this.seen.delete(node.address);
      this.seen.set(node.address, { row, at });
    }
    for (const { address, message } of failures) {
      const row = present.get(address) ?? this.seen.get(address)?.row ?? unknown(address);
      present.set(address, { ...row, trouble: message });
    }
    for (const [address, last] of this.seen) {
      if (present.has(address)) continue;
      if (at - last.at > LOST_NODE_MS || this.seen.size > listed.length + MAX_GONE) this.seen.delete(address);
      else
        present.set(address, { ...last.row, lookupds: 0, trouble: 'is no longer listed by any nsqlookupd' });
    }
    return [...present.values()].sort((a, b) => a.address.localeCompare(b.address, 'en', { numeric: true }));
  }
}

/** Nodes that readers have lost, and that `rows` lacks. Only their TCP addresses are known. */
export function lostNodes(readers: FleetReader[], rows: NodeRow[]): NodeRow[] {
  const live = readers.flatMap(({ instances }) => instances.filter(({ silent }) => !silent));
  const known = new Set([
    ...rows.map(({ tcpAddress }) => tcpAddress),
    ...live.flatMap(({ status }) => status.connections),
  ]);
  const lost = new Map(live.flatMap(({ lostNodes = {} }) => Object.entries(lostNodes)));
  return [...lost]
    .filter(([address]) => !known.has(address))
    .map(([address, agoMs]) => ({
      ...unknown(address),
      tcpAddress: address,
      trouble: `has been out of its readers' reach for ${roughly(agoMs)}`,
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
