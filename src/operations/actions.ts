// Changes to a cluster. Each resolves to the daemons on which it failed, and rejects if it failed on all.
import { formatAddress } from '../formats/address.js';
import { deadLetterTopics, REPLAY_CHANNEL } from '../formats/dead-letter.js';
import { LANE_CHANNEL } from '../formats/lane.js';
import type { Cluster } from './cluster.js';
import { lanesOf } from './lanes/lanes.js';
import type { ClusterNode } from './nodes.js';
import { NsqHttpError } from './nsq-http.js';
import { askEach, gapsIn, requireAnswer, type Failure, type Report } from './report.js';
import { statsSchema } from './stats.js';

/** A topic, or one of its channels. */
export type Queue = { topic: string; channel?: string };

export type QueueAction = 'pause' | 'unpause' | 'empty' | 'delete';

/**
 * `value` is how many daemons had the topic or channel. A channel's lanes share whatever is done to it, and its
 * replays are paused and unpaused with it.
 */
export async function act(cluster: Cluster, action: QueueAction, queue: Queue): Promise<Report<number>> {
  const path = `/${queue.channel === undefined ? 'topic' : 'channel'}/${action}`;
  const post = (address: string): Promise<boolean> => postIfThere(cluster, address, path, queue);
  const nodes = await cluster.nodes();
  // nsqlookupd forgets first, or a node would create the channels again from its list.
  const registry = await askEach(action === 'delete' ? cluster.lookupds : [], post);
  const done = requireAnswer(
    await askEach(nodes.value, async (node) => {
      const { address } = node;
      const lanes = await findLanes(cluster, node, action, queue);
      const there = await post(address);
      // The lanes come second, or the reader would refill them from the channel.
      for (const lane of lanes) await actOnLane(cluster, address, action, lane);
      if (there && (action === 'pause' || action === 'unpause'))
        await actOnReplays(cluster, address, action, queue);
      return there;
    }),
  );
  return {
    value: [...registry.value, ...done.value].filter(Boolean).length,
    failures: distinct({ ...nodes, failures: gapsIn(nodes.failures) }, registry, done),
  };
}

/**
 * With nsqlookupd, a topic is registered there, and appears on a node with its first message; a channel is
 * also created on the nodes that have the topic. Without one, both are created on every node.
 */
export async function create(cluster: Cluster, { topic, channel }: Queue): Promise<Failure[]> {
  const createOn = async (address: string): Promise<void> => {
    await cluster.http.post(address, '/topic/create', { topic });
    if (channel !== undefined) await cluster.http.post(address, '/channel/create', { topic, channel });
  };
  const registry = requireAnswer(await askEach(cluster.lookupds, createOn));
  const nodes = await cluster.statsByNode({ topic });
  const targets = nodes.value.filter(({ topics }) => cluster.lookupds.length === 0 || topics.length > 0);
  const done = await askEach(
    targets.map(({ node }) => node.address),
    createOn,
  );
  return distinct(registry, nodes, requireAnswer(done));
}

/** Hides a node's topic from consumers, so that they don't create it again, then deletes it and its lanes there. */
export async function tombstone(cluster: Cluster, node: ClusterNode, topic: string): Promise<Failure[]> {
  const query = { topic, node: formatAddress({ host: node.broadcast_address, port: node.http_port }) };
  const registry = requireAnswer(
    await askEach(cluster.lookupds, (lookupd) => cluster.http.post(lookupd, '/topic/tombstone', query)),
  );
  const done = await askEach([node], async ({ address }) => {
    const lanes = await findLanes(cluster, node, 'delete', { topic });
    for (const each of [topic, ...lanes])
      await postIfThere(cluster, address, '/topic/delete', { topic: each });
  });
  return distinct(registry, requireAnswer(done));
}

/** Publishes to one node, one that has the topic if there is any. `value` is that node's address. */
export async function publish(
  cluster: Cluster,
  topic: string,
  body: Buffer,
): Promise<Report<string | undefined>> {
  const { value: nodes, failures } = await cluster.statsByNode({ topic });
  const address = (nodes.find(({ topics }) => topics.length > 0) ?? nodes[0])?.node.address;
  if (address)
    requireAnswer(await askEach([address], () => cluster.http.post(address, '/pub', { topic }, body)));
  return { value: address, failures };
}

/** The topics of the lanes on one node that the act reaches. Of the acts on a topic, only deleting reaches its channels. */
async function findLanes(
  cluster: Cluster,
  node: ClusterNode,
  action: QueueAction,
  { topic, channel }: Queue,
): Promise<string[]> {
  if (channel === undefined && action !== 'delete') return [];
  const { topics } = await cluster.statsOf(node);
  const all = topics.find(({ topic_name }) => topic_name === topic)?.channels ?? [];
  const channels = channel === undefined ? all.map(({ channel_name }) => channel_name) : [channel];
  return channels.flatMap((name) => lanesOf(topics, topic, name).map((lane) => lane.topic));
}

async function actOnLane(
  cluster: Cluster,
  address: string,
  action: QueueAction,
  topic: string,
): Promise<void> {
  // nsqlookupd may go on listing a lane's name. Nothing looks a lane up there, so that does no harm.
  if (action === 'delete' || action === 'empty')
    await postIfThere(cluster, address, `/topic/${action}`, { topic });
  if (action !== 'delete')
    await postIfThere(cluster, address, `/channel/${action}`, { topic, channel: LANE_CHANNEL });
}

async function actOnReplays(
  cluster: Cluster,
  address: string,
  action: 'pause' | 'unpause',
  { topic, channel }: Queue,
): Promise<void> {
  if (channel === undefined) return;
  const { dead, replay } = deadLetterTopics(topic, channel);
  const replays = { topic: replay, channel: REPLAY_CHANNEL };
  const post = (): Promise<boolean> => postIfThere(cluster, address, `/channel/${action}`, replays);
  if ((await post()) || action === 'unpause') return;
  // A replay that starts later would create the channel unpaused. Only a node with a dead topic can have one.
  const query = { format: 'json', topic: dead, include_clients: 'false', include_mem: 'false' };
  if ((await cluster.http.get(address, '/stats', query, statsSchema)).topics.length === 0) return;
  await cluster.http.post(address, '/topic/create', { topic: replay });
  await cluster.http.post(address, '/channel/create', replays);
  await post();
}

export async function postIfThere(
  cluster: Cluster,
  address: string,
  path: string,
  queue: Queue,
): Promise<boolean> {
  try {
    await cluster.http.post(address, path, queue);
    return true;
  } catch (error) {
    if (error instanceof NsqHttpError && /^(TOPIC|CHANNEL)_NOT_FOUND$/.test(error.code)) return false;
    throw error;
  }
}

function distinct(...reports: Report<unknown>[]): Failure[] {
  const failures = reports.flatMap((report) => report.failures);
  return [...new Map(failures.map((failure) => [failure.address, failure])).values()];
}
