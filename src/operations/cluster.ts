import { z } from 'zod';
import { lookupdUrl } from '../client/discovery/lookupd-address.js';
import { invalidOption } from '../errors.js';
import { formatAddress, parseAddress, splitList, withoutCredentials } from '../formats/address.js';
import { askLookupds, askNsqd, askNsqds, mergeNodes, type ClusterNode } from './nodes.js';
import { NsqHttp, type NsqHttpOptions } from './nsq-http.js';
import { askEach, requireAnswer, type Report } from './report.js';
import { NodeMemory, type RememberedNodes } from './roster/node-memory.js';
import type { NodeStore } from './roster/node-record.js';
import { locateTopics, statsSchema, totalTopics, type ChannelStats, type TopicStats } from './stats.js';

export interface ClusterOptions extends NsqHttpOptions {
  lookupdHttpAddress?: readonly string[];
  nsqdHttpAddress?: readonly string[];
  /** Without `nsqdHttpAddress`, each one's HTTP API is looked for on the next port. */
  nsqdTcpAddress?: readonly string[];
  /** Knows the nodes that nsqlookupd listed before this process started. */
  nodeStore?: NodeStore;
}

export interface StatsFilter {
  topic?: string;
  channel?: string;
  /** Whether to list each channel's clients. `client_count` is there either way. */
  clients?: boolean;
}

export interface NodeStats {
  node: ClusterNode;
  /** `OK`, or what is wrong with its disk. */
  health: string;
  topics: TopicStats[];
}

const topicsSchema = z.object({ topics: z.array(z.string()) });
const channelsSchema = z.object({ channels: z.array(z.string()) });

/**
 * An NSQ cluster, as its HTTP APIs show it. It keeps no open connection. Each method reports
 * the daemons that failed beside the answer, and rejects with `ClusterUnreachable` only if all did.
 */
export class Cluster {
  readonly http: NsqHttp;
  readonly memory: NodeMemory;
  /** Without their credentials. */
  lookupds: string[] = [];
  readonly nsqds: string[];
  private readonly tcpAddresses: string[];

  constructor(options: ClusterOptions) {
    this.http = new NsqHttp(options);
    this.memory = new NodeMemory(options.nodeStore);
    this.setLookupds(options.lookupdHttpAddress ?? []);
    this.nsqds = readAddresses('nsqd', options.nsqdHttpAddress, 4151);
    this.tcpAddresses = readAddresses('nsqd', options.nsqdTcpAddress, 4150);
  }

  setLookupds(list: readonly string[]): void {
    const addresses = splitList(list).flatMap((text) => {
      const url = text.endsWith('.sock') ? undefined : lookupdUrl(text);
      return url === undefined ? readAddresses('nsqlookupd', [text], 4161) : this.http.addLookupd(url);
    });
    this.lookupds = [...new Set(addresses)];
  }

  /** With nsqlookupd, a node that it listed lately is still asked, and is a failure if it doesn't answer. */
  async nodes(): Promise<Report<ClusterNode[]>> {
    const { value, failures, answered } = await this.discover();
    if (!answered) requireAnswer({ value, failures });
    return { value, failures };
  }

  /** As `nodes`, and never rejects. `answered` says whether any daemon did. */
  async discover(): Promise<RememberedNodes & { answered: boolean }> {
    const { http, lookupds } = this;
    const [listed, direct] = await Promise.all([
      askLookupds(http, lookupds),
      askNsqds(http, this.nsqds, this.tcpAddresses),
    ]);
    const found = mergeNodes(direct.value, listed.value.flat());
    const recalled: RememberedNodes =
      lookupds.length > 0
        ? await this.memory.recall(found, lookupds, (address) => askNsqd(http, address))
        : { value: [], failures: [], unlisted: [] };
    const missed = recalled.failures.filter(({ address }) => !this.nsqds.includes(address));
    return {
      value: mergeNodes([...found, ...recalled.value], []),
      failures: [...listed.failures, ...direct.failures, ...missed],
      unlisted: recalled.unlisted,
      answered: listed.value.length + direct.value.length + recalled.value.length > 0,
    };
  }

  /** Sorted names. nsqlookupd also remembers topics that no node has now. */
  async topics(): Promise<Report<string[]>> {
    const askNodes = async (): Promise<Report<string[]>> => {
      const { value, failures } = await this.stats();
      return { value: value.map((topic) => topic.topic_name), failures };
    };
    if (this.lookupds.length === 0) return askNodes();
    return this.union(async (lookupd) =>
      (await this.http.getAll(lookupd, '/topics', {}, topicsSchema)).flatMap(({ topics }) => topics),
    ).catch(askNodes);
  }

  /** The channels that nsqlookupd remembers for a topic. */
  registeredChannels(topic: string): Promise<Report<string[]>> {
    return this.union(async (lookupd) =>
      (await this.http.getAll(lookupd, '/channels', { topic }, channelsSchema)).flatMap(
        ({ channels }) => channels,
      ),
    );
  }

  async statsOf(
    node: ClusterNode,
    { topic, channel, clients = false }: StatsFilter = {},
  ): Promise<NodeStats> {
    const query = { format: 'json', topic, channel, include_clients: String(clients), include_mem: 'false' };
    const stats = await this.http.get(node.address, '/stats', query, statsSchema);
    return { node, health: stats.health, topics: locateTopics(stats, node.address, node.hostname) };
  }

  /** Every node is asked: nsqlookupd hears of a new topic late, and hides a tombstoned one. */
  async statsByNode(filter: StatsFilter = {}): Promise<Report<NodeStats[]>> {
    const nodes = await this.nodes();
    const stats = requireAnswer(await askEach(nodes.value, (node) => this.statsOf(node, filter)));
    return { value: stats.value, failures: [...nodes.failures, ...stats.failures] };
  }

  /** Each topic and its channels, summed over the nodes. */
  async stats(filter: StatsFilter = {}): Promise<Report<TopicStats[]>> {
    const { value, failures } = await this.statsByNode(filter);
    return { value: totalTopics(value.flatMap((node) => node.topics)), failures };
  }

  /** One channel summed over the nodes, or undefined if none that answered has it. */
  async channel(
    topic: string,
    channel: string,
    { clients = false } = {},
  ): Promise<Report<ChannelStats | undefined>> {
    const { value, failures } = await this.stats({ topic, channel, clients });
    return { value: value[0]?.channels[0], failures };
  }

  private async union(ask: (lookupd: string) => Promise<string[]>): Promise<Report<string[]>> {
    const { value, failures } = requireAnswer(await askEach(this.lookupds, ask));
    return { value: [...new Set(value.flat())].sort(), failures };
  }
}

/** Gives each address its port. `https://` stays, and any other scheme goes. */
function readAddresses(daemon: string, list: readonly string[] = [], defaultPort: number): string[] {
  const addresses = splitList(list).map((text) => {
    const address = parseAddress(text, defaultPort);
    if (!address) {
      const shown = JSON.stringify(withoutCredentials(text).slice(0, 200));
      throw invalidOption(
        `${shown} is not the address of an ${daemon}. Write host:port, as in 127.0.0.1:${defaultPort}.`,
      );
    }
    const dialled = 'host' in address ? { ...address, host: address.host || '127.0.0.1' } : address;
    return (/^https:/i.test(text) ? 'https://' : '') + formatAddress(dialled);
  });
  return [...new Set(addresses)];
}
