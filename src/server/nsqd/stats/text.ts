import { formatDuration } from '../../../formats/duration.js';
import { printable } from '../../../formats/text.js';
import { localTime } from '../../daemon/log.js';
import { versionLine } from '../../daemon/version.js';
import type { MemoryStats } from './memory.js';
import type { ChannelStats, ClientStats, LatencyStats, Snapshot, TopicStats } from './snapshot.js';

const UNITS = [
  [1e9, 's'],
  [1e6, 'ms'],
  [1e3, 'us'],
] as const;

/** `/stats` as text, column for column as Go nsqd prints it: scripts parse it. */
export function statsText(snapshot: Snapshot, memory: MemoryStats | undefined): string {
  const topics = (snapshot.topics ?? []).map((topic) => topicLines(topic).join('\n'));
  const producers = snapshot.producers.map((client) => `   ${clientLine(client)}`);
  const memoryLines = Object.entries(memory ?? {}).map(([key, value]) => `   ${pad(key, 25)}\t${value}`);
  const sections = [
    [
      versionLine('nsqd'),
      `start_time ${rfc3339(new Date(snapshot.startTime))}`,
      `uptime ${formatDuration(Math.max(Date.now() - snapshot.startTime, 0))}`,
    ].join('\n'),
    `Health: ${printable(snapshot.health)}`,
    ...(memory ? [`Memory:\n${memoryLines.join('\n')}`] : []),
    topics.length > 0 ? `Topics:\n${topics.join('\n\n')}` : 'Topics: None',
    producers.length > 0 ? `Producers:\n${producers.join('\n')}` : 'Producers: None',
  ];
  return `${sections.join('\n\n')}\n`;
}

function topicLines(topic: TopicStats): string[] {
  const line = `${heading(topic, pad(topic.topic_name, 15))} ${totals(topic)}`;
  return [line, ...topic.channels.flatMap(channelLines)];
}

function channelLines(channel: ChannelStats): string[] {
  const line = [
    `   ${heading(channel, pad(channel.channel_name, 25))}`,
    `inflt: ${pad(channel.in_flight_count, 4)} def: ${pad(channel.deferred_count, 4)}`,
    `re-q: ${pad(channel.requeue_count, 5)} timeout: ${pad(channel.timeout_count, 5)}`,
    totals(channel),
  ].join(' ');
  return [line, ...(channel.clients ?? []).map((client) => `        ${clientLine(client)}`)];
}

function heading({ paused, depth, backend_depth }: TopicStats | ChannelStats, name: string): string {
  return `${paused ? '*P ' : '   '}[${name}] depth: ${pad(depth, 5)} be-depth: ${pad(backend_depth, 5)}`;
}

function totals(stats: TopicStats | ChannelStats): string {
  return `msgs: ${pad(stats.message_count, 8)} e2e%: ${latencies(stats.e2e_processing_latency)}`;
}

function clientLine(client: ClientStats): string {
  const port = /:(\d+)$/.exec(client.remote_address)?.[1] ?? '';
  // A client chooses these words, and must not be able to add a line of its own.
  const who = printable(`${client.hostname}:${port} ${client.user_agent}`);
  const seconds = Math.max(Math.floor(Date.now() / 1000) - client.connect_ts, 0);
  const published = client.pub_counts ?? [];
  const total = published.reduce((sum, { count }) => sum + count, 0);
  const figures =
    published.length > 0
      ? [`msgs: ${pad(total, 8)} topics:`, published.map(({ topic, count }) => `${topic}=${count}`).join(',')]
      : [
          `state: ${client.state} inflt: ${pad(client.in_flight_count, 4)} rdy: ${pad(client.ready_count, 4)}`,
          `fin: ${pad(client.finish_count, 8)} re-q: ${pad(client.requeue_count, 8)}`,
          `msgs: ${pad(client.message_count, 8)}`,
        ];
  return `[${client.version} ${pad(who, 21)}] ${figures.join(' ')} connected: ${formatDuration(seconds * 1000)}`;
}

function latencies({ percentiles }: LatencyStats): string {
  const values = (percentiles ?? []).map(({ value }) => {
    const [size, unit] = UNITS.find(([size]) => value > size) ?? [1, 'ns'];
    return `${(value / size).toFixed(1)}${unit}`;
  });
  return values.join(', ');
}

function rfc3339(date: Date): string {
  const offset = date.getTimezoneOffset();
  const zone = `${offset > 0 ? '-' : '+'}${new Date(Math.abs(offset) * 60_000).toISOString().slice(11, 16)}`;
  return `${localTime(date).slice(0, 19)}${offset === 0 ? 'Z' : zone}`;
}

function pad(value: string | number, columns: number): string {
  return String(value).padEnd(columns);
}
