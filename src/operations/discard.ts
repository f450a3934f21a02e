// Emptying, deleting and tombstoning, bound to what the person was shown.
import { DEAD_CHANNEL, deadLetterTopics, REPLAY_CHANNEL } from '../formats/dead-letter.js';
import { LANE_CHANNEL } from '../formats/lane.js';
import { act, postIfThere, type Queue, tombstone } from './actions.js';
import type { Cluster, NodeStats } from './cluster.js';
import { unfinished } from './dead-letters/queue.js';
import { lanesOf } from './lanes/lanes.js';
import { askEach, type Failure, gapsIn, Outdated, type Report, requireAnswer } from './report.js';
import { type ChannelStats, sum } from './stats.js';

export interface Discard extends Queue {
  action: 'empty' | 'delete' | 'tombstone';
  /** For `tombstone`: the node's HTTP address. */
  node?: string;
}

/** The messages of one topic or channel on one node. */
export interface Holding extends Queue {
  node: string;
  /** What they are to a person, as in `clicks/count` or `replays of clicks/count`. */
  label: string;
  messages: number;
}

export interface Impact {
  discarded: Holding[];
  /** What belongs to the same channels, and stays. */
  kept: Holding[];
}

/** What the act would discard now. Nodes that don't answer are failures, and would keep their part. */
export async function impactOf(cluster: Cluster, discard: Discard): Promise<Report<Impact>> {
  const { value, failures } = await cluster.statsByNode();
  const isChosen = (address: string): boolean => discard.node === undefined || address === discard.node;
  const impacts = value
    .filter(({ node }) => isChosen(node.address))
    .map((node) => impactOn(node, discard, value));
  return {
    value: {
      discarded: impacts.flatMap((each) => each.discarded),
      kept: impacts.flatMap((each) => each.kept),
    },
    failures: gapsIn(failures).filter(({ address }) => isChosen(address)),
  };
}

/**
 * Does the act, and gives how many messages there were. nsqd can only discard a whole queue, so this refuses if
 * the act would now reach a queue that was not `shown`, or more messages unless `alsoNew` allows that.
 */
export async function discardShown(
  cluster: Cluster,
  discard: Discard,
  shown: Omit<Holding, 'label'>[],
  alsoNew: boolean,
): Promise<Report<number>> {
  const { value, failures: unseen } = await impactOf(cluster, discard);
  const { discarded } = value;
  const [now, then] = [countMessages(discarded), countMessages(shown)];
  const added = discarded.find((holding) => !shown.some((each) => isSameQueue(each, holding)));
  if (added) throw new Outdated(`Meanwhile this has come to include ${added.label} on ${added.node}.`);
  if (now > then && !alsoNew) {
    throw new Outdated(
      `There are ${now.toLocaleString('en')} messages now, not ${then.toLocaleString('en')}.`,
    );
  }
  const failures = [...unseen, ...(await perform(cluster, discard, discarded))];
  const done = discarded.filter(({ node }) => !failures.some(({ address }) => address === node));
  return {
    value: countMessages(done),
    failures: [...new Map(failures.map((each) => [each.address, each])).values()],
  };
}

async function perform(
  cluster: Cluster,
  { action, node, ...queue }: Discard,
  holdings: Holding[],
): Promise<Failure[]> {
  if (action === 'delete') return (await act(cluster, action, queue)).failures;
  if (action === 'tombstone') {
    const found = (await cluster.nodes()).value.find(({ address }) => address === node);
    if (!found) throw new Outdated(`${node} is not in the cluster now.`);
    return tombstone(cluster, found, queue.topic);
  }
  const emptied = await askEach([...new Set(holdings.map(({ node }) => node))], async (address) => {
    // A topic comes before its channels, or it would refill them.
    for (const { topic, channel } of holdings.filter(({ node }) => node === address)) {
      await postIfThere(cluster, address, channel === undefined ? '/topic/empty' : '/channel/empty', {
        topic,
        channel,
      });
    }
  });
  return requireAnswer(emptied).failures;
}

function impactOn(
  { node: { address: node }, topics }: NodeStats,
  discard: Discard,
  all: NodeStats[],
): Impact {
  const { action, topic, channel } = discard;
  const find = (name: string) => topics.find(({ topic_name }) => topic_name === name);
  const hasChannel = (name: string) =>
    find(topic)?.channels.some(({ channel_name }) => channel_name === name);
  const holdingsOf = (name: string, label: (channel?: string) => string, only?: string): Holding[] => {
    const stats = find(name);
    const channels = (stats?.channels ?? []).filter(
      ({ channel_name }) => (only ?? channel_name) === channel_name,
    );
    return [
      ...(stats && only === undefined ? [{ node, topic: name, label: label(), messages: stats.depth }] : []),
      ...channels.map((one) => ({
        node,
        topic: name,
        channel: one.channel_name,
        label: label(one.channel_name),
        messages: heldBy(one),
      })),
    ];
  };
  const impact: Impact = {
    discarded: holdingsOf(topic, (name) => (name ? `${topic}/${name}` : topic), channel),
    kept: [],
  };
  // Lanes, replays and dead letters can be on a node that doesn't have their channel.
  for (const name of channel === undefined ? channelNames(all, topic) : [channel]) {
    for (const lane of lanesOf(topics, topic, name)) {
      const holdings = holdingsOf(lane.topic, () => `lanes of ${topic}/${name}`);
      const isReached = action === 'empty' || channel !== undefined || hasChannel(name);
      impact[isReached ? 'discarded' : 'kept'].push(
        ...holdings.filter(
          (holding) => action !== 'empty' || (holding.channel ?? LANE_CHANNEL) === LANE_CHANNEL,
        ),
      );
    }
    const { dead, replay } = deadLetterTopics(topic, name);
    const replays = holdingsOf(replay, () => `replays of ${topic}/${name}`).filter(
      (holding) => (holding.channel ?? REPLAY_CHANNEL) === REPLAY_CHANNEL,
    );
    impact[action === 'empty' ? 'discarded' : 'kept'].push(...replays);
    impact.kept.push({
      node,
      topic: dead,
      label: `dead letters of ${topic}/${name}`,
      messages: unfinished(find(dead), DEAD_CHANNEL),
    });
  }
  return { ...impact, kept: impact.kept.filter(({ messages }) => messages > 0) };
}

function channelNames(nodes: NodeStats[], topic: string): string[] {
  const parts = nodes.flatMap(({ topics }) => topics.filter(({ topic_name }) => topic_name === topic));
  return [...new Set(parts.flatMap(({ channels }) => channels.map(({ channel_name }) => channel_name)))];
}

function heldBy({ depth, in_flight_count, deferred_count }: ChannelStats): number {
  return depth + in_flight_count + deferred_count;
}

function countMessages(holdings: Pick<Holding, 'messages'>[]): number {
  return sum(holdings, ({ messages }) => messages);
}

function isSameQueue(a: Omit<Holding, 'label'>, b: Holding): boolean {
  return a.node === b.node && a.topic === b.topic && a.channel === b.channel;
}
