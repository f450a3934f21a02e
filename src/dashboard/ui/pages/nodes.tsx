import type { VNode } from 'preact';
import type { NodeRow } from '../../../operations/diagnosis/snapshot.js';
import type { ChannelStats, TopicStats } from '../../../operations/stats.js';
import { facts } from '../format.js';
import { pathTo } from '../navigation.js';
import { Clients } from '../parts/clients.js';
import { CHANNEL_COLUMNS, DEPTH_COLUMNS, latencyColumn, QueueLink } from '../parts/columns.js';
import { Findings, TroubleBadge, troubleFirst } from '../parts/findings.js';
import { Badge, Heading, Trouble } from '../parts/layout.js';
import { RetireNode } from '../parts/retire.js';
import { Table } from '../parts/table.js';
import { useOverview, usePolled } from '../server.js';

const MAX_CHIPS = 12;

export function NodesPage(): VNode {
  const { nodes, lookupds, findings } = useOverview();
  const newest = nodes
    .map(({ version }) => version)
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .at(-1);
  // While nsqlookupd is away, healthy nodes are unlisted too, and have no finding.
  const isRetirable = ({ address, unlisted }: NodeRow): boolean =>
    Boolean(unlisted) && findings.some(({ name }) => name === address);
  return (
    <>
      <Heading title="Nodes" />
      <Findings findings={findings.filter(({ about }) => about === 'node')} />
      <Table
        title="nsqd"
        rows={troubleFirst(findings, nodes, ({ address }) => address)}
        usualOrder="Trouble first"
        nameOf={({ address, hostname }) => `${address} ${hostname}`}
        empty="No nsqd is known."
        columns={[
          {
            title: 'Node',
            cell: ({ address, hostname, place }) => (
              <>
                <QueueLink section="nodes" id={address} />
                <small>{facts(hostname, place)}</small>
              </>
            ),
          },
          {
            title: 'State',
            cell: ({ trouble }) =>
              trouble ? <Badge level="stuck">Down</Badge> : <Badge level="fine">Up</Badge>,
          },
          { title: 'TCP', cell: ({ tcpAddress }) => tcpAddress },
          {
            title: 'Version',
            cell: ({ version }) =>
              version && version !== newest ? <Badge level="notice">{version}, old</Badge> : version,
          },
          lookupds.length > 0 && {
            title: 'Listed by',
            cell: (node) => `${node.lookupds} of ${lookupds.length}`,
          },
          {
            title: 'Topics',
            kind: 'wide',
            cell: ({ topics }) => (
              <>
                {topics.slice(0, MAX_CHIPS).map(({ topic, tombstoned }) => (
                  <a class="chip" href={pathTo('topics', topic)}>
                    {topic} {tombstoned && '(tombstoned)'}
                  </a>
                ))}
                {topics.length > MAX_CHIPS && `and ${topics.length - MAX_CHIPS} more`}
              </>
            ),
          },
          nodes.some(isRetirable) && {
            title: 'Retire',
            kind: 'end',
            cell: (node) => isRetirable(node) && <RetireNode node={node} />,
          },
        ]}
      />
    </>
  );
}

export function NodePage({ address }: { address: string }): VNode {
  const { findings } = useOverview();
  const read = usePolled<{ topics: TopicStats[] }>(pathTo('api/nodes', address));
  const topics = read.value?.topics;
  const channels = topics?.flatMap((topic) => topic.channels) ?? [];
  const idOf = (channel: ChannelStats): string => `${channel.topic_name}/${channel.channel_name}`;
  return (
    <>
      <Heading title={address} above={[['Nodes', 'nodes']]} />
      <Trouble of={read} />
      <Findings findings={findings.filter(({ name }) => name === address)} />
      {topics && (
        <>
          <Table
            title="Topics"
            rows={topics}
            nameOf={({ topic_name }) => topic_name}
            empty="This node has no topics."
            columns={[
              {
                title: 'Topic',
                cell: ({ topic_name, paused }) => (
                  <QueueLink section="topics" id={topic_name} paused={paused} />
                ),
              },
              ...DEPTH_COLUMNS,
              latencyColumn(topics),
            ]}
          />
          <Table
            title="Channels"
            rows={troubleFirst(findings, channels, idOf)}
            usualOrder="Trouble first"
            nameOf={idOf}
            empty="This node has no channels."
            columns={[
              {
                title: 'Channel',
                cell: (one) => <QueueLink section="topics" id={idOf(one)} paused={one.paused} />,
              },
              { title: 'State', cell: (one) => <TroubleBadge id={idOf(one)} /> },
              ...CHANNEL_COLUMNS,
            ]}
          />
          <Clients
            clients={channels.flatMap((one) =>
              one.clients.map((client) => ({ ...client, place: idOf(one) })),
            )}
          />
        </>
      )}
    </>
  );
}
