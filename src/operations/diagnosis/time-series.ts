import { heldIn, type Lane } from '../lanes/lanes.js';
import { sum, type ChannelStats, type TopicStats } from '../stats.js';
import { type Channel, queuesOf } from './channels.js';
import type { Point } from './snapshot.js';

const KEPT_MS = 3_600_000;
/** Points older than `DETAIL_MS` are merged, to one for each `COARSE_MS`. */
const DETAIL_MS = 300_000;
const COARSE_MS = 10_000;
const MAX_SERIES = 2000;

interface Counters {
  entered: number;
  left: number;
}

interface Series {
  points: Point[];
  at: number;
  /** By node, so that one that restarts, joins or leaves makes no spike. */
  counters: Map<string, Counters>;
  /** By node: the messages that its lanes hold. */
  inLanes: Map<string, number>;
}

/** The last hour of depths and rates, by `topic` and by `topic/channel`. The key `''` is all channels. */
export class TimeSeries {
  private readonly series = new Map<string, Series>();

  record(at: number, topics: TopicStats[], channels: Channel[]): void {
    for (const [key, { at: last }] of this.series) if (at - last > DETAIL_MS) this.series.delete(key);
    this.add(
      '',
      at,
      channels.flatMap(queuesOf),
      channels.flatMap(({ lanes }) => lanes),
    );
    for (const channel of channels) this.add(channel.id, at, queuesOf(channel), channel.lanes);
    for (const topic of topics) this.add(topic.topic_name, at, topic.nodes);
  }

  points(key: string, since = 0): Point[] {
    return this.series.get(key)?.points.filter(([at]) => at >= since) ?? [];
  }

  private add(key: string, at: number, parts: (TopicStats | ChannelStats)[], lanes: Lane[] = []): void {
    const before = this.series.get(key);
    if (before ? at <= before.at : this.series.size >= MAX_SERIES) return;
    const counters = new Map(parts.map((part) => [nameOf(part), countersOf(part)]));
    const inLanes = new Map(parts.map(({ node }) => [node, 0]));
    for (const lane of lanes) inLanes.set(lane.node, (inLanes.get(lane.node) ?? 0) + heldIn(lane));
    // A moved message has left its channel, but goes out only when it leaves its lane.
    const moved = sum([...inLanes], ([node, held]) => held - (before?.inLanes.get(node) ?? held));
    const points = before?.points ?? [];
    const rate = (which: keyof Counters): number => {
      if (!before) return 0;
      const change = sum([...counters], ([name, now]) => {
        const then = before.counters.get(name);
        return then && now.entered >= then.entered ? Math.max(0, now[which] - then[which]) : 0;
      });
      return (
        Math.round((Math.max(0, which === 'left' ? change - moved : change) * 1e5) / (at - before.at)) / 100
      );
    };
    points.push([
      at,
      sum(parts, backlogOf) + sum(lanes, ({ depth }) => depth),
      rate('entered'),
      rate('left'),
    ]);
    thin(points, at);
    this.series.set(key, { points, at, counters, inLanes });
  }
}

/** A topic hands its messages on at once, so its backlog is in its channels. */
export function backlogOf(part: TopicStats | ChannelStats): number {
  return part.depth + ('channels' in part ? sum(part.channels, backlogOf) : 0);
}

function nameOf(part: TopicStats | ChannelStats): string {
  return `${part.node} ${part.topic_name} ${'channel_name' in part ? part.channel_name : ''}`;
}

function countersOf(part: TopicStats | ChannelStats): Counters {
  const unanswered = 'channel_name' in part ? part.in_flight_count + part.deferred_count : 0;
  return { entered: part.message_count, left: part.message_count - part.depth - unanswered };
}

function thin(points: Point[], now: number): void {
  while (points[0] && now - points[0][0] > KEPT_MS) points.shift();
  const slot = ([at]: Point): number => Math.floor(at / COARSE_MS);
  const recent = points.findIndex(([at]) => now - at <= DETAIL_MS);
  for (let index = recent - 1; index >= Math.max(2, recent - 12); index--) {
    const [start, middle, end] = points.slice(index - 2, index + 1) as [Point, Point, Point];
    if (slot(middle) !== slot(end)) continue;
    points.splice(index - 1, 2, [end[0], end[1], ...meanRates([start, middle, end])]);
  }
}

/** The rates in and out between the first point and the last. */
export function meanRates(points: Point[]): [number, number] {
  const span = (points.at(-1)?.[0] ?? 0) - (points[0]?.[0] ?? 0);
  const mean = (column: 2 | 3): number => {
    const total = sum(
      [...points.entries()],
      ([index, point]) => point[column] * (point[0] - (points[index - 1] ?? point)[0]),
    );
    return span > 0 ? Math.round((total * 100) / span) / 100 : 0;
  };
  return [mean(2), mean(3)];
}
