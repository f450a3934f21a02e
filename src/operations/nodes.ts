import { z } from 'zod';
import { formatAddress, parseHostPort } from '../formats/address.js';
import type { NsqHttp } from './nsq-http.js';
import { askEach, type Failure, type Report } from './report.js';
import { listOf } from './stats.js';

const identity = {
  hostname: z.string(),
  broadcast_address: z.string(),
  tcp_port: z.int(),
  http_port: z.int(),
  version: z.string(),
  topology_zone: z.string().optional(),
  topology_region: z.string().optional(),
};
const infoSchema = z.object(identity);
const producerSchema = z.object({
  ...identity,
  remote_address: z.string(),
  topics: listOf(z.string()),
  tombstones: listOf(z.boolean()),
});
const registrySchema = z.object({ producers: z.array(producerSchema) });

/** An nsqd. The keys in snake case are those of nsqadmin's /api. */
export interface ClusterNode extends z.infer<typeof infoSchema> {
  /** Where its HTTP API is. It names the node in stats and failures. */
  address: string;
  tcpAddress: string;
  /** `<nsqlookupd>/<the address that it sees>` for each nsqlookupd that lists the node. */
  remote_addresses: string[];
  /** As registered with nsqlookupd, so empty for a node that was given by address. */
  topics: { topic: string; tombstoned: boolean }[];
}

/** Each nsqlookupd's own list. */
export async function askLookupds(http: NsqHttp, lookupds: string[]): Promise<Report<ClusterNode[][]>> {
  const leftOut: Failure[] = [];
  const { value, failures } = await askEach(lookupds, async (lookupd) => {
    const registries = await http.getAll(lookupd, '/nodes', {}, registrySchema, (message) =>
      leftOut.push({ address: lookupd, message }),
    );
    const producers = registries.flatMap((registry) => registry.producers);
    const listed = producers.map(({ remote_address, tombstones, topics, ...node }) => ({
      ...node,
      address: formatAddress({ host: node.broadcast_address, port: node.http_port }),
      tcpAddress: formatAddress({ host: node.broadcast_address, port: node.tcp_port }),
      remote_addresses: [`${lookupd}/${remote_address}`],
      topics: topics.map((topic, index) => ({ topic, tombstoned: tombstones[index] ?? false })),
    }));
    // However many daemons are behind its name, it counts as one nsqlookupd that lists the node.
    return mergeNodes([], listed).map((node) => ({
      ...node,
      remote_addresses: node.remote_addresses.slice(0, 1),
    }));
  });
  const all = [...failures, ...leftOut];
  return {
    value,
    failures: value.length > 0 ? all.map((failure) => ({ ...failure, redundant: true })) : all,
  };
}

/**
 * Nodes given by address are reached at that host, since what they broadcast may not resolve from here.
 * With only TCP addresses, the HTTP API is looked for where NSQ's defaults put it: on the next port.
 */
export function askNsqds(
  http: NsqHttp,
  httpAddresses: string[],
  tcpAddresses: string[],
): Promise<Report<ClusterNode[]>> {
  const guessing = httpAddresses.length === 0;
  const addresses = guessing ? tcpAddresses.map(nextPort) : httpAddresses;
  return askEach(addresses, async (address) => {
    const hint = `. If this nsqd's HTTP API is elsewhere, give --nsqd-http-address`;
    const info = await http.get(address, '/info', {}, infoSchema).catch((error: Error) => {
      throw guessing ? new Error(error.message + hint, { cause: error }) : error;
    });
    if (guessing && info.http_port !== info.tcp_port + 1) throw new Error(`is another nsqd${hint}`);
    const { host, port } = parseHostPort(address) ?? { host: info.broadcast_address };
    // Behind a port mapping, the ports that nsqd knows are not the ones to dial.
    const mapped = port !== info.http_port && tcpAddresses.length === addresses.length;
    const given = mapped ? tcpAddresses[addresses.indexOf(address)] : undefined;
    const tcpAddress = given ?? formatAddress({ host, port: info.tcp_port });
    return { ...info, address, tcpAddress, remote_addresses: [], topics: [] };
  });
}

/** One node, by the HTTP address that it broadcasts. */
export async function askNsqd(http: NsqHttp, address: string): Promise<ClusterNode> {
  const info = await http.get(address, '/info', {}, infoSchema);
  const tcpAddress = formatAddress({ host: info.broadcast_address, port: info.tcp_port });
  return { ...info, address, tcpAddress, remote_addresses: [], topics: [] };
}

function nextPort(address: string): string {
  const tcp = parseHostPort(address, 4150);
  return tcp ? formatAddress({ host: tcp.host, port: tcp.port + 1 }) : address;
}

/** One entry for each nsqd, sorted by hostname. */
export function mergeNodes(direct: ClusterNode[], listed: ClusterNode[]): ClusterNode[] {
  const broadcast = (node: ClusterNode): string => `${node.broadcast_address}:${node.tcp_port}`;
  const nodes = [...direct];
  const known = new Map(direct.map((node) => [broadcast(node), node]));
  for (const entry of listed) {
    const node = known.get(broadcast(entry));
    if (node) {
      const topics = new Set(node.topics.map(({ topic }) => topic));
      node.remote_addresses.push(...entry.remote_addresses);
      node.topics = node.topics.concat(entry.topics.filter(({ topic }) => !topics.has(topic)));
    } else {
      known.set(broadcast(entry), entry);
      nodes.push(entry);
    }
  }
  for (const node of nodes) node.topics.sort((a, b) => (a.topic < b.topic ? -1 : 1));
  return nodes.sort((a, b) => a.hostname.localeCompare(b.hostname) || a.address.localeCompare(b.address));
}
