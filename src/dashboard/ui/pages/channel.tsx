import type { VNode } from 'preact';
import type { ChannelStats } from '../../../operations/stats.js';
import { latency } from '../format.js';
import { pathTo } from '../navigation.js';
import { Activity } from '../parts/activity.js';
import { Charts } from '../parts/charts.js';
import { Clients } from '../parts/clients.js';
import { CHANNEL_COLUMNS, latencyColumn, NODE_COLUMN } from '../parts/columns.js';
import { Findings } from '../parts/findings.js';
import { Heading, Tiles, Trouble } from '../parts/layout.js';
import { QueueActions } from '../parts/queue-actions.js';
import { Instances } from '../parts/instances.js';
import { Keys } from '../parts/keys.js';
import { Table } from '../parts/table.js';
import { readerEntry } from '../readers.js';
import { useOverview, usePolled } from '../server.js';

export function ChannelPage({ topic, channel }: { topic: string; channel: string }): VNode {
  const id = `${topic}/${channel}`;
  const { findings, fleet, channels } = useOverview();
  const row = channels.find((one) => one.id === id);
  const { replayDepth = 0, laneDepth = 0 } = row ?? {};
  const reader = fleet && !fleet.trouble ? readerEntry(fleet, id) : undefined;
  const read = usePolled<ChannelStats>(pathTo('api/topics', id));
  const stats = read.value;
  return (
    <>
      <Heading
        title={id}
        above={[
          ['Topics', 'topics'],
          [topic, pathTo('topics', topic)],
        ]}
      >
        {stats && <QueueActions id={id} parts={stats.nodes} />}
      </Heading>
      <Trouble of={read} />
      <Findings findings={findings.filter(({ name }) => name === id || name === topic)} />
      {stats && (
        <>
          <Tiles
            values={{
              Depth: stats.depth + laneDepth + replayDepth,
              ...(laneDepth > 0 && { 'Of those, in lanes': laneDepth }),
              ...(replayDepth > 0 && { 'Of those, replays': replayDepth }),
              'In flight': row?.inFlight ?? stats.in_flight_count,
              Deferred: row?.deferred ?? stats.deferred_count,
              Requeued: stats.requeue_count,
              'Timed out': stats.timeout_count,
              Messages: stats.message_count,
            }}
          />
          {reader?.live && <Activity reader={reader.live} />}
        </>
      )}
      {reader && <Keys reader={reader} />}
      {stats && <Charts of={id} />}
      {reader && <Instances reader={reader} />}
      {stats && (
        <>
          <Table
            title="Nodes"
            aside={<small>{latency(stats.e2e_processing_latency)}</small>}
            rows={stats.nodes}
            nameOf={({ node }) => node}
            empty=""
            columns={[NODE_COLUMN, ...CHANNEL_COLUMNS, latencyColumn(stats.nodes)]}
          />
          <Clients clients={stats.clients.map((client) => ({ ...client, place: client.node }))} />
        </>
      )}
    </>
  );
}
