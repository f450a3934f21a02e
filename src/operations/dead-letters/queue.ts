// A reader's dead letters, as nsqd's stats count them.
import { nearest } from '../../check-options.js';
import { invalidOption } from '../../errors.js';
import { DEAD_CHANNEL, deadLetterTopics } from '../../formats/dead-letter.js';
import { isValidName } from '../../protocol/names.js';
import type { Cluster } from '../cluster.js';
import type { ClusterNode } from '../nodes.js';
import { type Failure, gapsIn, type Report } from '../report.js';
import { sum, type TopicStats } from '../stats.js';

/** A scan keeps nsqd's disk busy, and one slow answer must not end a long one. */
const RECOUNT_TRIES = 3;

/** A reader's dead letters on one node. */
export interface DeadQueue {
  node: ClusterNode;
  /** The dead topic. */
  topic: string;
  replayTopic: string;
  count: number;
  /** The part of `count` that is in flight or deferred, and so can't be taken now. */
  held: number;
  deferred: number;
  /** The part of `count` that waits in Go nsqd's memory queue. */
  inMemory: number;
  paused: boolean;
}

/** The messages of a topic that `channel` has yet to finish, on one node or in a total. */
export function unfinished(topic: TopicStats | undefined, channel: string): number {
  const own = topic?.channels.find(({ channel_name }) => channel_name === channel);
  return (topic?.depth ?? 0) + (own ? own.depth + own.in_flight_count + own.deferred_count : 0);
}

export function splitReaderId(reader: string): { topic: string; channel: string } {
  const [topic = '', channel = '', ...rest] = reader.split('/');
  if (!isValidName(topic) || !isValidName(channel) || rest.length > 0) {
    const shown = JSON.stringify(reader.slice(0, 200));
    throw invalidOption(`${shown} is not a reader's id. Write topic/channel, as in clicks/count.`);
  }
  return { topic, channel };
}

/**
 * The nodes that have letters of a reader (`topic/channel`). Throws if no node knows that reader.
 * Its failures are the daemons that may hide some: an nsqlookupd is one only if no other answered.
 */
export async function findDeadQueues(
  cluster: Cluster,
  reader: string,
): Promise<Report<DeadQueue[]> & { lookupdsDown: Failure[] }> {
  const { topic, channel } = splitReaderId(reader);
  const { dead, replay } = deadLetterTopics(topic, channel);
  const { value: nodes, failures: all } = await cluster.statsByNode({ topic: dead });
  const failures = gapsIn(all);
  const queues = nodes.flatMap(({ node, topics }) =>
    topics.map((stats) => ({ node, topic: dead, replayTopic: replay, ...measure(stats) })),
  );
  if (queues.length === 0 && failures.length === 0) await requireChannel(cluster, reader);
  return {
    value: queues.filter(({ count }) => count > 0),
    failures,
    lookupdsDown: all.filter(({ redundant }) => redundant),
  };
}

export function countLetters(queues: DeadQueue[]): number {
  return sum(queues, ({ count }) => count);
}

/** The same queue, as it is now. */
export async function recount(cluster: Cluster, queue: DeadQueue): Promise<DeadQueue> {
  for (let tries = 1; ; tries++) {
    try {
      const { topics } = await cluster.statsOf(queue.node, { topic: queue.topic });
      return { ...queue, ...measure(topics[0]) };
    } catch (error) {
      if (tries === RECOUNT_TRIES) throw error;
    }
  }
}

function measure(topic: TopicStats | undefined): Omit<DeadQueue, 'node' | 'topic' | 'replayTopic'> {
  const channel = topic?.channels.find(({ channel_name }) => channel_name === DEAD_CHANNEL);
  return {
    count: unfinished(topic, DEAD_CHANNEL),
    held: channel ? channel.in_flight_count + channel.deferred_count : 0,
    deferred: channel?.deferred_count ?? 0,
    inMemory: channel?.memory_depth ?? 0,
    paused: Boolean(topic?.paused || channel?.paused),
  };
}

/** Without this, a misspelt reader would seem to have no dead letters, or nothing in its lanes. */
export async function requireChannel(cluster: Cluster, reader: string): Promise<void> {
  const { value: topics } = await cluster.stats();
  const ids = topics.flatMap(({ channels }) =>
    channels.map((one) => `${one.topic_name}/${one.channel_name}`),
  );
  if (ids.includes(reader)) return;
  const { topic, channel } = splitReaderId(reader);
  if ((await cluster.registeredChannels(topic)).value.includes(channel)) return;
  const guess = nearest(reader, ids);
  const fix = guess ? `Did you mean ${guess}?` : 'Check the name and the NSQ addresses.';
  throw invalidOption(`No nsqd has the channel ${reader}, or dead letters of it. ${fix}`);
}
