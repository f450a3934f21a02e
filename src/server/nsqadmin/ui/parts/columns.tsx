import type { ChannelStats, ClientStats, TopicStats } from '../../../../operations/stats.js';
import type { Flow } from '../../views.js';
import type { VNode } from 'preact';
import { latency, span } from '../format.js';
import { pathTo } from '../navigation.js';
import { Badge } from './layout.js';
import { Table, type Column } from './table.js';

export const FLOW_COLUMNS: Column<Flow>[] = [
  { title: 'Depth', count: ({ depth }) => depth },
  { title: 'In/s', count: ({ rateIn }) => rateIn },
  { title: 'Out/s', count: ({ rateOut }) => rateOut },
];

export const DEPTH_COLUMNS: Column<TopicStats | ChannelStats>[] = [
  { title: 'Depth', count: ({ depth }) => depth },
  { title: 'On disk', count: ({ backend_depth }) => backend_depth },
  { title: 'Messages', count: ({ message_count }) => message_count },
];

export const CHANNEL_COLUMNS: Column<ChannelStats>[] = [
  ...DEPTH_COLUMNS,
  { title: 'In flight', count: ({ in_flight_count }) => in_flight_count },
  { title: 'Deferred', count: ({ deferred_count }) => deferred_count },
  { title: 'Requeued', count: ({ requeue_count }) => requeue_count },
  { title: 'Timed out', count: ({ timeout_count }) => timeout_count },
  { title: 'Clients', count: ({ client_count }) => client_count },
];

/** nsqd measures latency only when it is asked to. */
export function latencyColumn(
  rows: (TopicStats | ChannelStats)[],
): Column<TopicStats | ChannelStats> | false {
  const measured = rows.some(({ e2e_processing_latency }) => e2e_processing_latency.percentiles.length > 0);
  return measured && { title: 'Latency', cell: (row) => latency(row.e2e_processing_latency) };
}

export function QueueLink(props: { section: string; id: string; name?: string; paused?: boolean }): VNode {
  return (
    <>
      <a href={pathTo(props.section, props.id)}>{props.name ?? props.id}</a>{' '}
      {props.paused && <Badge level="notice">Paused</Badge>}
    </>
  );
}

function traits(client: ClientStats): string[] {
  return [
    client.tls && (client.tls_version || 'TLS'),
    client.snappy && 'snappy',
    client.deflate && 'deflate',
    client.authed && `auth ${client.auth_identity}`,
    client.sample_rate > 0 && `samples ${client.sample_rate}%`,
    client.topology_zone,
  ].filter((trait): trait is string => Boolean(trait));
}

/** `place` says where each is connected: to a node, or to a channel. */
export function Clients({ clients }: { clients: (ClientStats & { place: string })[] }): VNode {
  return (
    <Table
      title="Clients"
      rows={clients}
      nameOf={(client) => `${client.client_id} ${client.remote_address} ${client.place}`}
      empty="No client is connected."
      columns={[
        {
          title: 'Client',
          cell: (client) => (
            <>
              {client.client_id || client.hostname}
              <small>
                {[client.remote_address, client.user_agent, ...traits(client)].filter(Boolean).join(' · ')}
              </small>
            </>
          ),
        },
        { title: 'Connected to', cell: ({ place }) => place },
        { title: 'Age', cell: ({ connected }) => span(connected / 1e6) },
        { title: 'Ready', count: ({ ready_count }) => ready_count },
        { title: 'In flight', count: ({ in_flight_count }) => in_flight_count },
        { title: 'Messages', count: ({ message_count }) => message_count },
        { title: 'Finished', count: ({ finish_count }) => finish_count },
        { title: 'Requeued', count: ({ requeue_count }) => requeue_count },
      ]}
    />
  );
}
