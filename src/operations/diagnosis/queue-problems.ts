// What is wrong with a topic or a channel, as nsqd shows it and as its reader explains it.
import { describeHeaviest } from '../fleet/fair-keys.js';
import { describeToggle, type FleetReader, type Toggle } from '../fleet/fleet.js';
import type { ChannelStats, TopicStats } from '../stats.js';
import { CAUSES, critical, PATIENCE_MS, type Problem, warning } from './causes.js';
import type { Channel } from './channels.js';
import {
  floodOf,
  holdsOf,
  isPostponing,
  lastErrorOf,
  paceOf,
  slownessOf,
  stoppageOf,
  withHolds,
} from './reader-problems.js';
import { DO_NOT_RESTART, problemWhileRedisIsDown } from './absence-problems.js';
import type { ChannelRow, FleetView, Point } from './snapshot.js';
import { meanRates } from './time-series.js';
import { describeForecast } from './wording.js';
import { roughly } from '../phrases.js';

interface ChannelFacts {
  channel: Channel;
  row: ChannelRow;
  points: Point[];
  reader?: FleetReader;
  /** One that names the channel, whether or not an instance follows it. */
  toggle?: Toggle;
  fleet?: FleetView;
  /** The part of the depth that has a finding of its own: of disabled keys, and in lanes that nobody reads. */
  setAside: number;
}

export function problemOfTopic(topic: TopicStats): Problem | undefined {
  if (topic.paused) {
    const why = `Its channels get nothing${where(topic.nodes, ({ paused }) => paused)} until it is unpaused.${unpausedOn(topic.nodes)}`;
    return (topic.depth > 0 ? critical : warning)('paused', why);
  }
  const unread = ({ depth, channels }: TopicStats): boolean => depth > 0 && channels.length === 0;
  if (!topic.nodes.some(unread)) return undefined;
  return critical('noChannel', `Nothing has subscribed to this topic${where(topic.nodes, unread)}.`);
}

/** The first cause that applies. */
export function problemOfChannel(facts: ChannelFacts): Problem | undefined {
  const { channel, row, reader, toggle } = facts;
  const { own, replay, lanes } = channel;
  if (own.paused) {
    const nodes = where(own.nodes, ({ paused }) => paused);
    const also =
      (replay?.nodes.some(({ paused }) => !paused) ? ' Its replays are not paused.' : '') +
      (lanes.some(({ paused, depth }) => !paused && depth > 0) ? ' Its lanes are not paused.' : '');
    const why = `nsqd delivers nothing${nodes} until the channel is unpaused.${unpausedOn(own.nodes)}${also}`;
    return (row.depth > 0 ? critical : warning)('paused', why);
  }
  if (lanes.some(({ paused, depth }) => paused && depth > 0))
    return critical('paused', 'Its lanes are paused in nsqd. Unpause the channel again.');
  const stoppage = reader ? stoppageOf(reader) : problemWhileRedisIsDown(row, facts.fleet);
  if (stoppage) return row.depth + row.deferred > 0 ? { ...stoppage, severity: 'critical' } : stoppage;

  const unread = ({ node, depth, client_count }: ChannelStats): boolean =>
    client_count === 0 && (depth > 0 || lanes.some((lane) => lane.node === node && lane.depth > 0));
  if (own.nodes.some(unread)) {
    const also = toggle ? ` Also, ${describeToggle(toggle)}.` : '';
    return critical('noConsumer', `Nothing is connected to this channel${where(own.nodes, unread)}.${also}`);
  }
  return (reader && floodOf(reader)) ?? notMoving(facts) ?? (reader && slownessOf(reader)) ?? behind(facts);
}

export function problemOfReplays({ own, replay }: Channel, waiting: number): Problem | undefined {
  if (own.paused) return undefined;
  if (replay?.paused) return warning('paused', 'Its replays are paused in nsqd. Unpause the channel again.');
  if (waiting === 0 || (replay?.client_count ?? 0) > 0) return undefined;
  return warning('replayWaiting', 'No instance has connected to take the letters yet.');
}

function notMoving({ row, points, reader, fleet, setAside }: ChannelFacts): Problem | undefined {
  // A reader knows how long it has been idle, so that two readings are enough, as `status` takes.
  const span = (reader?.idleMs ?? 0) >= PATIENCE_MS ? points.slice(-2) : lastMinute(points);
  if (row.depth <= setAside || !hasBacklog(span) || meanRates(span)[1] > 0) return undefined;
  if (reader && row.deferred + setAside > 0 && isPostponing(reader, row.depth < span[0]![1]))
    return undefined;
  if (fleet?.trouble && row.inFlight === 0) {
    const why =
      'Its consumers have finished nothing for a minute, and only Redis knows whether it was disabled.';
    return critical('maybeDisabled', `${why} ${DO_NOT_RESTART}`);
  }
  const cause =
    row.inFlight > 0
      ? `They hold ${row.inFlight} in flight.`
      : row.deferred > 0
        ? 'They requeue what they get.'
        : 'They ask for no messages.';
  const [holds, error] = reader ? [holdsOf(reader), lastErrorOf(reader)] : [];
  const why = `Its consumers have finished nothing for a minute.${holds || ` ${cause}`}${error ?? ''}`;
  return withHolds(critical('notMoving', why));
}

function behind({ row, points, reader, setAside }: ChannelFacts): Problem | undefined {
  const { forecast, rateIn, rateOut } = row;
  if (!forecast || row.depth - setAside <= rateOut) return undefined;
  const lagMs = reader?.lagMs;
  // Other consumers don't say how old their messages are, so their backlog has to be watched.
  if (!(lagMs === undefined ? hasGrown(lastMinute(points)) : lagMs >= PATIENCE_MS)) return undefined;
  const round = (rate: number): number => Number(rate.toPrecision(3));
  const age = lagMs === undefined ? '' : `It is handling messages that are ${roughly(lagMs)} old. `;
  const verb = forecast.trend === 'shrinking' && !forecast.tentative ? 'will be' : 'is';
  const outlook = `${verb} ${describeForecast(forecast)}`;
  const rates = `${round(forecast.meanRateIn ?? rateIn)} a second come in and ${round(rateOut)} go out`;
  const limit = reader ? holdsOf(reader) || paceOf(reader) : '';
  const problem = withHolds(warning('behind', `${age}${rates}, so the backlog ${outlook}.${limit}`));
  const heaviest = row.laneDepth > row.depth / 2 && reader ? describeHeaviest(reader.keys) : '';
  if (!heaviest) return problem;
  return {
    ...problem,
    why: `${problem.why} Its heaviest keys: ${heaviest}.`,
    runbook: CAUSES.flooded.runbook,
  };
}

/** Empty until a whole minute has been watched. */
function lastMinute(points: Point[]): Point[] {
  const now = points.at(-1)?.[0] ?? 0;
  const start = points.findLastIndex(([at]) => now - at >= PATIENCE_MS);
  return start === -1 ? [] : points.slice(start);
}

function hasBacklog(points: Point[]): boolean {
  return points.length > 1 && points.every(([, depth]) => depth > 0);
}

function hasGrown(points: Point[]): boolean {
  const [rateIn, rateOut] = meanRates(points);
  return hasBacklog(points) && rateIn > rateOut * 1.1 && points.at(-1)![1] >= rateIn * 5;
}

/** A node that got the topic or channel after it was paused delivers from it. */
function unpausedOn(parts: { node: string; paused: boolean }[]): string {
  const nodes = parts.filter(({ paused }) => !paused).map(({ node }) => node);
  return nodes.length > 0 ? ` It is not paused on ${nodes.join(', ')}. Pause it again to stop that too.` : '';
}

/** Names the nodes, unless it is all of them. */
function where<Part extends { node: string }>(parts: Part[], applies: (part: Part) => boolean): string {
  if (parts.every(applies)) return '';
  return ` on ${parts.flatMap((part) => (applies(part) ? part.node : [])).join(', ')}`;
}
