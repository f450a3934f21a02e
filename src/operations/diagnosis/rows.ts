import { DEAD_CHANNEL, REPLAY_CHANNEL } from '../../formats/dead-letter.js';
import { unfinished } from '../dead-letters/queue.js';
import { sum, type TopicStats } from '../stats.js';
import { channelsOf, type Owners, queuesOf } from './channels.js';
import type { FleetReader } from '../fleet/fleet.js';
import { forecastOf } from './forecast.js';
import { depthOfDisabledKeys } from './lane-problems.js';
import { backlogOf, meanRates, type TimeSeries } from './time-series.js';
import type { DeadRow, Flow, Snapshot } from './snapshot.js';

const RATE_MS = 12_000;
const TREND_MS = 300_000;
const TREND_POINTS = 30;

export function summarise(
  at: number,
  topics: TopicStats[],
  owners: Owners,
  series: TimeSeries,
  readers: FleetReader[],
): Pick<Snapshot, 'total' | 'topics' | 'channels' | 'dead'> {
  const flow = (key: string, depth: number): Flow => {
    const [rateIn, rateOut] = meanRates(series.points(key, at - RATE_MS));
    return { depth, rateIn, rateOut };
  };
  const byId = new Map(readers.map((reader) => [reader.id, reader]));
  const channels = channelsOf(topics, owners).map((channel) => {
    const { id, topic, own, replay, lanes } = channel;
    const reader = byId.get(id);
    const points = series.points(id, at - TREND_MS);
    const depths = points.map(([, depth]) => depth);
    const step = Math.ceil(depths.length / TREND_POINTS);
    const laneDepth = sum(lanes, ({ depth }) => depth);
    const disabledDepth = depthOfDisabledKeys(lanes, reader);
    const now = flow(id, sum(queuesOf(channel), backlogOf) + laneDepth);
    const deferred =
      own.deferred_count + (replay?.deferred_count ?? 0) + sum(lanes, ({ deferred }) => deferred);
    return {
      id,
      ...now,
      replayDepth: now.depth - own.depth - laneDepth,
      laneDepth,
      disabledDepth,
      inFlight: own.in_flight_count + (replay?.in_flight_count ?? 0) + sum(lanes, ({ inFlight }) => inFlight),
      deferred,
      clients: own.client_count,
      messages: own.message_count,
      trend: depths.filter((_, index) => (depths.length - 1 - index) % step === 0),
      forecast:
        series.points(id, at - RATE_MS).length > 1
          ? forecastOf({ ...now, depth: now.depth - disabledDepth, deferred, lagMs: reader?.lagMs }, points)
          : undefined,
      paused: { topic: topic.paused, channel: own.paused },
    };
  });

  const laneDepths = new Map<string, number>();
  for (const { id, laneDepth } of channels) {
    const [topic = ''] = id.split('/');
    laneDepths.set(topic, (laneDepths.get(topic) ?? 0) + laneDepth);
  }

  const dead = new Map<string, DeadRow>();
  for (const topic of topics) {
    const owner = owners.get(topic.topic_name);
    if (!owner || owner.role === 'lane') continue;
    const row = dead.get(owner.id) ?? { id: owner.id, dead: 0, replaying: 0 };
    if (owner.role === 'dead') row.dead = unfinished(topic, DEAD_CHANNEL);
    else row.replaying = unfinished(topic, REPLAY_CHANNEL);
    if (row.dead + row.replaying > 0) dead.set(owner.id, row);
  }

  return {
    total: flow(
      '',
      sum(channels, ({ depth }) => depth),
    ),
    channels,
    dead: [...dead.values()],
    topics: topics.map((topic) => ({
      name: topic.topic_name,
      ...flow(topic.topic_name, backlogOf(topic) + (laneDepths.get(topic.topic_name) ?? 0)),
      messages: topic.message_count,
      nodes: topic.nodes.length,
      channels: topic.channels.map(({ channel_name }) => channel_name),
      paused: topic.paused,
      reader: owners.get(topic.topic_name)?.id,
    })),
  };
}
