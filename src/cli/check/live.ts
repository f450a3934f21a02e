// `check --live`, which reads copies of new messages through an ephemeral channel.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Consumer } from '../../client/consumer/consumer.js';
import { invalidOption } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { Cluster } from '../../operations/cluster.js';
import { isEphemeral } from '../../protocol/names.js';
import { nsqAddresses, type NsqFlags } from '../operating/command.js';
import { nsqAccess } from '../operating/nsq-access.js';
import { warn } from '../operating/output.js';
import type { Source } from './source.js';

const BACKLOG_RISK = 'so a check would take its backlog, which nsqd gives to the first channel';

export async function checkLive(source: Source, duration: number, flags: NsqFlags): Promise<void> {
  const { byTopic, limit, onSkipped } = source;
  const nsq = await nsqAccess(flags);
  const cluster = new Cluster({ ...(nsqAddresses(flags) ?? { nsqdTcpAddress: ['127.0.0.1:4150'] }), ...nsq });
  const nodesByTopic = await findSafeNodes(cluster, source);
  const channel = `check-${randomBytes(6).toString('hex')}#ephemeral`;
  const full = new AbortController();
  const unfilled = new Set(nodesByTopic.keys());

  const consumers = [...nodesByTopic].map(([topic, nsqd]) => {
    let taken = 0;
    const consumer = new Consumer({
      ...{ ...nsq, nsqd, topic, channel, maxInFlight: Math.max(200, nsqd.length) },
      async onMessage(message) {
        if (++taken > limit) return message.finish();
        const place = (): string => `message ${message.id} on ${message.origin.address}`;
        for (const check of byTopic.get(topic)!) await check.add(message.body, place);
        message.finish();
        if (taken >= limit) unfilled.delete(topic);
        if (unfilled.size === 0) full.abort();
      },
    });
    consumer.on('warning', ({ message }) => warn(`Warning: ${message}`));
    return { topic, nsqd, consumer };
  });
  await Promise.all(consumers.map(({ consumer }) => consumer.start()));
  for (const { topic, nsqd, consumer } of consumers) {
    const missing = nsqd.length - consumer.connections.length;
    if (missing > 0)
      onSkipped({ file: topic, message: `can't be read on ${missing} of its ${nsqd.length} nodes.` });
  }
  warn(
    `Reading ${[...nodesByTopic.keys()].join(', ')} for ${formatDuration(duration)}. Ctrl-C ends it early.`,
  );
  await sleep(duration, undefined, { signal: AbortSignal.any([source.signal, full.signal]) }).catch(() => {});
  await Promise.all(consumers.map(({ consumer }) => consumer.close()));
}

/**
 * For each topic, the TCP addresses of the nodes on which it has a channel that stays. No other node is dialled:
 * a subscription would create the topic there, or be its first channel. Throws if there is nothing to read.
 */
async function findSafeNodes(
  cluster: Cluster,
  { byTopic, onSkipped }: Source,
): Promise<Map<string, string[]>> {
  const { value: nodes, failures } = await cluster.statsByNode();
  for (const { address, message } of failures) onSkipped({ file: address, message });
  const safeNodes = new Map<string, string[]>();
  const refusals: { file: string; message: string }[] = [];
  for (const [topic, checks] of byTopic) {
    const stays = (name: string): boolean =>
      !isEphemeral(name) || checks.some(({ definition }) => definition.channel === name);
    const having = nodes.flatMap(({ node, topics }) => {
      const stats = topics.find(({ topic_name }) => topic_name === topic);
      return stats ? { node, safe: stats.channels.some(({ channel_name }) => stays(channel_name)) } : [];
    });
    const safe = having.filter((one) => one.safe).map(({ node }) => node.tcpAddress);
    const unsafe = having.filter((one) => !one.safe).map(({ node }) => node.address);
    if (safe.length > 0) safeNodes.set(topic, safe);
    if (having.length === 0)
      refusals.push({ file: topic, message: 'is a topic that no nsqd has. Check the NSQ addresses.' });
    if (unsafe.length > 0) {
      const fix = 'Start a reader of it first, or use --from.';
      refusals.push({
        file: topic,
        message: `has no other channel on ${unsafe.join(', ')}, ${BACKLOG_RISK}. ${fix}`,
      });
    }
  }
  if (safeNodes.size === 0)
    throw invalidOption(refusals.map(({ file, message }) => `${file} ${message}`).join('\n'));
  refusals.forEach(onSkipped);
  return safeNodes;
}
