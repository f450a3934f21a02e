// nsqd's /stats, and its sums over nodes. The keys are those of nsqadmin's /api.
import { z } from 'zod';

const count = z.number().default(0);
const text = z.string().default('');
const flag = z.boolean().default(false);

/** Go writes an empty list as null. */
export function listOf<Item>(item: z.ZodType<Item>): z.ZodType<Item[]> {
  return z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
}

const latencySchema = z
  .object({ count, percentiles: listOf(z.object({ quantile: z.number(), value: z.number() })) })
  .nullish();

const clientSchema = z.object({
  client_id: text,
  hostname: text,
  version: text,
  remote_address: text,
  user_agent: text,
  connect_ts: count,
  ready_count: count,
  in_flight_count: count,
  message_count: count,
  finish_count: count,
  requeue_count: count,
  sample_rate: count,
  deflate: flag,
  snappy: flag,
  authed: flag,
  auth_identity: text,
  auth_identity_url: text,
  tls: flag,
  tls_cipher_suite: text,
  tls_version: text,
  tls_negotiated_protocol: text,
  tls_negotiated_protocol_is_mutual: flag,
  topology_zone: z.string().optional(),
  topology_region: z.string().optional(),
});

const queue = {
  depth: count,
  backend_depth: count,
  message_count: count,
  zone_local_msg_count: count,
  region_local_msg_count: count,
  global_msg_count: count,
};
const flow = {
  in_flight_count: count,
  deferred_count: count,
  requeue_count: count,
  timeout_count: count,
  client_count: count,
};
const TOPIC_SUMS = [
  'memory_depth',
  'delivery_msg_count',
  ...(Object.keys(queue) as (keyof typeof queue)[]),
] as const;
const CHANNEL_SUMS = [...TOPIC_SUMS, ...(Object.keys(flow) as (keyof typeof flow)[])];

const shared = { ...queue, paused: flag, e2e_processing_latency: latencySchema };
const channelSchema = z.object({
  channel_name: z.string(),
  ...shared,
  ...flow,
  clients: listOf(clientSchema),
});
const topicSchema = z.object({ topic_name: z.string(), ...shared, channels: listOf(channelSchema) });
export const statsSchema = z.object({ health: z.string(), topics: listOf(topicSchema) });

/** In nanoseconds. `average` is weighted by each node's count. */
export interface Latency {
  topic: string;
  channel: string;
  host: string;
  count: number;
  percentiles: { quantile: number; average: number; min: number; max: number; count: number }[];
}

export interface ClientStats extends z.infer<typeof clientSchema> {
  node: string;
  /** The connection's age in nanoseconds. */
  connected: number;
}

interface QueueStats extends Record<(typeof TOPIC_SUMS)[number], number> {
  /** The node's HTTP address, or `*` in a total. */
  node: string;
  hostname: string;
  topic_name: string;
  /** In a total: on any node. */
  paused: boolean;
  e2e_processing_latency: Latency;
}

export interface ChannelStats extends QueueStats, Record<keyof typeof flow, number> {
  channel_name: string;
  clients: ClientStats[];
  /** In a total: its parts. */
  nodes: ChannelStats[];
}

export interface TopicStats extends QueueStats {
  channels: ChannelStats[];
  /** In a total: its parts. */
  nodes: TopicStats[];
}

/** One node's topics, marked with where they are. */
export function locateTopics(
  stats: z.infer<typeof statsSchema>,
  node: string,
  hostname: string,
): TopicStats[] {
  const now = Date.now();
  type Own = Omit<z.infer<typeof topicSchema>, 'topic_name' | 'channels'>;
  const locate = <Queue extends Own>(own: Queue, topic: string, channel = '') => {
    const { count = 0, percentiles = [] } = own.e2e_processing_latency ?? {};
    const spread = percentiles.map((one) => ({
      ...one,
      average: one.value,
      min: one.value,
      max: one.value,
      count,
    }));
    return {
      ...own,
      node,
      hostname,
      memory_depth: own.depth - own.backend_depth,
      delivery_msg_count: own.zone_local_msg_count + own.region_local_msg_count + own.global_msg_count,
      e2e_processing_latency: { count, percentiles: spread, topic, channel, host: node },
      nodes: [],
    };
  };
  return stats.topics.map((topic) => ({
    ...locate(topic, topic.topic_name),
    channels: topic.channels.map((channel) => ({
      ...locate(channel, topic.topic_name, channel.channel_name),
      topic_name: topic.topic_name,
      clients: channel.clients.map((client) => ({
        ...client,
        node,
        connected: Math.max(0, Math.floor(now / 1000) - client.connect_ts) * 1e9,
      })),
    })),
  }));
}

/** A total for each topic and each of its channels, sorted by name. */
export function totalTopics(parts: TopicStats[]): TopicStats[] {
  return groupBy(parts, (topic) => topic.topic_name).map((nodes) => ({
    ...total(nodes, TOPIC_SUMS),
    channels: groupBy(
      nodes.flatMap((topic) => topic.channels),
      (channel) => channel.channel_name,
    ).map((channels) => ({
      ...total(channels, CHANNEL_SUMS),
      clients: channels.flatMap((channel) => channel.clients),
    })),
  }));
}

type Group<Item> = [Item, ...Item[]];

function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Group<Item>[] {
  const groups = new Map<string, Group<Item>>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, group]) => group);
}

function total<Key extends string, Part extends QueueStats & Record<Key, number>>(
  nodes: Group<Part>,
  keys: readonly Key[],
): Part {
  return {
    ...nodes[0],
    ...Object.fromEntries(keys.map((key) => [key, sum(nodes, (part) => part[key])])),
    node: '*',
    hostname: '',
    paused: nodes.some((part) => part.paused),
    e2e_processing_latency: {
      ...nodes[0].e2e_processing_latency,
      host: '*',
      ...totalLatency(nodes.map((part) => part.e2e_processing_latency)),
    },
    nodes,
  };
}

function totalLatency(parts: Latency[]): Pick<Latency, 'count' | 'percentiles'> {
  const all = parts.flatMap((part) => part.percentiles);
  const percentiles = groupBy(all, (one) => String(one.quantile)).map((group) => {
    const count = sum(group, (one) => one.count);
    const measured = count === 0 ? group : group.filter((one) => one.count > 0);
    return {
      quantile: group[0].quantile,
      average: count === 0 ? 0 : sum(group, (one) => one.average * one.count) / count,
      min: Math.min(...measured.map((one) => one.min)),
      max: Math.max(...measured.map((one) => one.max)),
      count,
    };
  });
  return { count: sum(parts, (part) => part.count), percentiles: percentiles.reverse() };
}

export function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((subtotal, item) => subtotal + valueOf(item), 0);
}
