// The /api routes of NSQ's nsqadmin.
import { z } from 'zod';
import { act, create, tombstone, type Queue, type QueueAction } from '../operations/actions.js';
import type { Cluster } from '../operations/cluster.js';
import type { ClusterNode } from '../operations/nodes.js';
import { askEach, historyDetail, requireAnswer } from '../operations/report.js';
import { sum } from '../operations/stats.js';
import { HttpError, type HttpRequest } from '../server/daemon/http/http-request.js';
import type { Routes } from '../server/daemon/http/router.js';
import type { Audit } from './audit.js';
import { readJson, validName, warningOf } from './requests.js';

const bodySchema = z.object({ topic: z.string(), channel: z.string(), action: z.string() }).partial();

export function apiRoutes(cluster: Cluster, audit: Audit): Routes {
  const change = async (request: HttpRequest, action: QueueAction): Promise<object> => {
    const queue = queueOf(request.params);
    const { value: changed, failures } = await act(cluster, action, queue);
    if (changed === 0 && failures.length === 0) throw notFound(queue);
    audit.record(request.incoming, { action: `${action}_${queue.channel ? 'channel' : 'topic'}`, ...queue });
    const name = [queue.topic, queue.channel].filter(Boolean).join('/');
    await audit.remember(request.incoming, { action, name, detail: historyDetail(failures) });
    return warningOf(failures);
  };
  const post = async (request: HttpRequest): Promise<object> => {
    const { action } = await readJson(request, bodySchema);
    if (action === 'pause' || action === 'unpause' || action === 'empty') return change(request, action);
    throw new HttpError(400, 'INVALID_ACTION');
  };

  return {
    async 'GET /api/topics'(request) {
      if (request.query('inactive') === 'true') return inactiveTopics(cluster);
      const { value: topics, failures } = await cluster.topics();
      return { topics, ...warningOf(failures) };
    },
    async 'GET /api/topics/:topic'({ params }) {
      const queue = queueOf(params);
      const { value, failures } = await cluster.stats(queue);
      if (!value[0]) throw notFound(queue);
      return { ...value[0], ...warningOf(failures) };
    },
    async 'GET /api/topics/:topic/:channel'({ params }) {
      const queue = queueOf(params);
      const { value, failures } = await cluster.stats({ ...queue, clients: true });
      if (!value[0]?.channels[0]) throw notFound(queue);
      return { ...value[0].channels[0], ...warningOf(failures) };
    },
    async 'GET /api/nodes'() {
      const { value, failures } = await cluster.nodes();
      return { nodes: await describeNodes(cluster, value), ...warningOf(failures) };
    },
    async 'GET /api/nodes/:node'({ params }) {
      const node = await findNode(cluster, params.node);
      const stats = requireAnswer(await askEach([node], () => cluster.statsOf(node, { clients: true })));
      const topics = stats.value.flatMap((one) => one.topics);
      return {
        node: node.address,
        topics,
        total_messages: sum(topics, (topic) => topic.message_count),
        total_clients: sum(topics, ({ channels }) => sum(channels, (channel) => channel.client_count)),
        message: '',
      };
    },
    async 'GET /api/counter'() {
      const { value, failures } = await cluster.statsByNode();
      const stats = value
        .flatMap(({ topics }) => topics.flatMap(({ channels }) => channels))
        .map(({ node, topic_name, channel_name, message_count }): [string, object] => [
          `${topic_name}:${channel_name}:${node}`,
          { node, topic_name, channel_name, message_count },
        ]);
      return { stats: Object.fromEntries(stats), ...warningOf(failures) };
    },

    async 'POST /api/topics'(request) {
      const body = await readJson(request, bodySchema);
      const queue = queueOf({ topic: body.topic, channel: body.channel || undefined });
      const failures = await create(cluster, queue);
      audit.record(request.incoming, { action: 'create_topic', topic: queue.topic });
      if (queue.channel) audit.record(request.incoming, { action: 'create_channel', ...queue });
      return warningOf(failures);
    },
    'POST /api/topics/:topic': post,
    'POST /api/topics/:topic/:channel': post,
    'DELETE /api/topics/:topic': (request) => change(request, 'delete'),
    'DELETE /api/topics/:topic/:channel': (request) => change(request, 'delete'),
    async 'DELETE /api/nodes/:node'(request) {
      const topic = validName((await readJson(request, bodySchema, 'INVALID_BODY')).topic, 'TOPIC');
      const node = await findNode(cluster, request.params.node);
      const failures = await tombstone(cluster, node, topic);
      audit.record(request.incoming, { action: 'tombstone_topic_producer', topic, node: node.address });
      await audit.remember(request.incoming, {
        action: 'tombstone',
        name: topic,
        detail: historyDetail(failures, `on ${node.address}`),
      });
      return warningOf(failures);
    },
  };
}

function queueOf({ topic, channel }: Partial<Queue>): Queue {
  return {
    topic: validName(topic, 'TOPIC'),
    channel: channel === undefined ? undefined : validName(channel, 'CHANNEL'),
  };
}

function notFound({ channel }: Queue): HttpError {
  return new HttpError(404, channel ? 'CHANNEL_NOT_FOUND' : 'TOPIC_NOT_FOUND');
}

/** A request only ever picks one of the cluster's nodes. The address in it is never dialled. */
async function findNode(cluster: Cluster, name?: string): Promise<ClusterNode> {
  const { value: nodes } = await cluster.nodes();
  const node =
    nodes.find(({ address }) => address === name) ??
    nodes.find(({ broadcast_address, http_port }) => `${broadcast_address}:${http_port}` === name);
  if (!node) throw new HttpError(404, 'NODE_NOT_FOUND');
  return node;
}

async function describeNodes(cluster: Cluster, nodes: ClusterNode[]): Promise<ClusterNode[]> {
  const release = ({ version }: ClusterNode): string => version.split('-')[0] ?? '';
  const compare = new Intl.Collator('en', { numeric: true }).compare;
  const newest = nodes.map(release).sort(compare).at(-1);
  const unlisted = nodes.filter(({ remote_addresses }) => remote_addresses.length === 0);
  const { value: stats } = await askEach(unlisted, (node) => cluster.statsOf(node));
  return nodes.map((node) => ({
    ...node,
    remote_address: node.remote_addresses[0]?.replace(/^.*\//, '') ?? '',
    topics:
      stats
        .find((one) => one.node === node)
        ?.topics.map(({ topic_name }) => ({ topic: topic_name, tombstoned: false })) ?? node.topics,
    out_of_date: release(node) !== newest,
  }));
}

/** What nsqlookupd remembers and no node has. */
async function inactiveTopics(cluster: Cluster): Promise<object> {
  if (cluster.lookupds.length === 0) return { topics: {}, message: '' };
  const [names, nodes] = await Promise.all([cluster.topics(), cluster.nodes()]);
  const described = await describeNodes(cluster, nodes.value);
  const active = new Set(described.flatMap(({ topics }) => topics.map(({ topic }) => topic)));
  const inactive = await askEach(
    names.value.filter((topic) => !active.has(topic)),
    async (topic) => [topic, (await cluster.registeredChannels(topic)).value] as const,
  );
  return { topics: Object.fromEntries(inactive.value), ...warningOf(names.failures, inactive.failures) };
}
