// A reader's lanes, as nsqd's stats show them.
import { readerStem } from '../../formats/dead-letter.js';
import { LANE_CHANNEL, MAX_LANES } from '../../formats/lane.js';
import type { TopicStats } from '../stats.js';

/** One lane on one node. */
export interface Lane {
  number: number;
  topic: string;
  /** The node's HTTP address. */
  node: string;
  /** In the topic and in its channel. */
  depth: number;
  inFlight: number;
  deferred: number;
  clients: number;
  paused: boolean;
}

/** Undefined unless the topic is named like a lane, and has a lane's channel or none yet. */
export function parseLane({
  topic_name,
  channels,
}: TopicStats): { stem: string; number: number } | undefined {
  const [, stem, number] = /^(.+)\.lane(0|[1-9]\d?)$/.exec(topic_name) ?? [];
  const isLane = channels.length === 0 || channels.some(({ channel_name }) => channel_name === LANE_CHANNEL);
  return stem && isLane && Number(number) < MAX_LANES ? { stem, number: Number(number) } : undefined;
}

/** `topics` are one node's, or totals. */
export function lanesOf(topics: TopicStats[], topic: string, channel: string): Lane[] {
  const stem = readerStem(topic, channel);
  return topics.flatMap((total) => {
    const lane = total.topic_name.startsWith(stem) ? parseLane(total) : undefined;
    if (lane?.stem !== stem) return [];
    return (total.nodes.length > 0 ? total.nodes : [total]).map((part) => {
      const own = part.channels.find(({ channel_name }) => channel_name === LANE_CHANNEL);
      return {
        number: lane.number,
        topic: part.topic_name,
        node: part.node,
        depth: part.depth + (own?.depth ?? 0),
        inFlight: own?.in_flight_count ?? 0,
        deferred: own?.deferred_count ?? 0,
        clients: own?.client_count ?? 0,
        paused: part.paused || own?.paused === true,
      };
    });
  });
}

/** Its messages that are not finished. */
export function heldIn({ depth, inFlight, deferred }: Lane): number {
  return depth + inFlight + deferred;
}
