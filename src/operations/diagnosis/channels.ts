// Dead topics, replay topics and lanes belong to a reader's channel, and are not channels of their own.
import { DEAD_CHANNEL, deadLetterTopics, readerStem, REPLAY_CHANNEL } from '../../formats/dead-letter.js';
import { type Lane, lanesOf, parseLane } from '../lanes/lanes.js';
import type { ChannelStats, TopicStats } from '../stats.js';

export type Owners = Map<string, { id: string; role: 'dead' | 'replay' | 'lane' }>;

/** Whose each dead topic, replay topic and lane is. A name can be a hash, so this works forwards from the readers. */
export function ownersOfTopics(topics: TopicStats[], readers: { id: string }[]): Owners {
  const ids = [
    // Letters outlive their channel. This finds those whose topic has a plain name.
    ...topics.flatMap(({ topic_name, channels }) => {
      const [, topic, channel] = /^([^.]+)\.([^.]+)\.dead$/.exec(topic_name) ?? [];
      return topic && channels.some((one) => one.channel_name === DEAD_CHANNEL) ? `${topic}/${channel}` : [];
    }),
    ...topics.flatMap(({ channels }) => channels.map((one) => `${one.topic_name}/${one.channel_name}`)),
    ...readers.map(({ id }) => id),
  ];
  const owners: Owners = new Map();
  for (const id of ids) {
    const [topic = '', channel = ''] = id.split('/');
    const { dead, replay } = deadLetterTopics(topic, channel);
    owners.set(dead, { id, role: 'dead' }).set(replay, { id, role: 'replay' });
  }
  // A lane whose reader's channel has gone is left as a topic of its own, so that its messages still show.
  const stems = new Map(
    topics.flatMap(({ channels }) =>
      channels.map(
        (one) =>
          [readerStem(one.topic_name, one.channel_name), `${one.topic_name}/${one.channel_name}`] as const,
      ),
    ),
  );
  for (const topic of topics) {
    const id = stems.get(parseLane(topic)?.stem ?? '');
    if (id) owners.set(topic.topic_name, { id, role: 'lane' });
  }
  return owners;
}

export interface Channel {
  /** `topic/channel` */
  id: string;
  topic: TopicStats;
  own: ChannelStats;
  replayTopic?: TopicStats;
  replay?: ChannelStats;
  lanes: Lane[];
}

export function channelsOf(topics: TopicStats[], owners: Owners): Channel[] {
  const byName = new Map(topics.map((topic) => [topic.topic_name, topic]));
  const laneTopics = topics.filter(({ topic_name }) => owners.get(topic_name)?.role === 'lane');
  return topics
    .filter(({ topic_name }) => !owners.has(topic_name))
    .flatMap((topic) =>
      topic.channels.map((own) => {
        const replayTopic = byName.get(deadLetterTopics(topic.topic_name, own.channel_name).replay);
        const replay = replayTopic?.channels.find(({ channel_name }) => channel_name === REPLAY_CHANNEL);
        const lanes = lanesOf(laneTopics, topic.topic_name, own.channel_name);
        return { id: `${topic.topic_name}/${own.channel_name}`, topic, own, replayTopic, replay, lanes };
      }),
    );
}

/** Where its messages wait, node by node, other than in lanes. Replays stay in their topic until that has a channel. */
export function queuesOf({ own, replayTopic, replay }: Channel): (TopicStats | ChannelStats)[] {
  const unread = replayTopic?.nodes.filter(({ channels }) => channels.length === 0);
  return [...own.nodes, ...(replay?.nodes ?? []), ...(unread ?? [])];
}
