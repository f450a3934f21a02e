import type { VNode } from 'preact';
import type { TopicStats } from '../../../operations/stats.js';
import type { TopicRow } from '../../../operations/diagnosis/snapshot.js';
import { total } from '../format.js';
import { pathTo } from '../navigation.js';
import { Charts } from '../parts/charts.js';
import {
  CHANNEL_COLUMNS,
  DEPTH_COLUMNS,
  FLOW_COLUMNS,
  latencyColumn,
  NODE_COLUMN,
  QueueLink,
} from '../parts/columns.js';
import { askToDiscard } from '../parts/discard.js';
import { FindingBadge, Findings, TroubleBadge, troubleFirst } from '../parts/findings.js';
import { Action, Badge, Heading, Trouble } from '../parts/layout.js';
import { askToCreate, askToPublish, QueueActions } from '../parts/queue-actions.js';
import { Table, type Column } from '../parts/table.js';
import { useOverview, usePolled } from '../server.js';

const COLUMNS: Column<TopicRow>[] = [
  { title: 'Topic', cell: ({ name, paused }) => <QueueLink section="topics" id={name} paused={paused} /> },
  {
    title: 'Channels',
    kind: 'wide',
    cell: ({ name, channels }) =>
      channels.map((channel) => (
        <a class="chip" href={pathTo('topics', `${name}/${channel}`)}>
          {channel}
        </a>
      )),
  },
  ...FLOW_COLUMNS,
  { title: 'Messages', count: ({ messages }) => messages },
  { title: 'Nodes', count: ({ nodes }) => nodes },
];

export function TopicsPage(): VNode {
  const { topics, findings } = useOverview();
  const byTopic = findings.map((finding) => ({ ...finding, name: finding.name.split('/')[0]! }));
  const state: Column<TopicRow> = {
    title: 'State',
    cell({ name }) {
      const finding = byTopic.find((each) => each.name === name);
      return finding && <FindingBadge finding={finding} />;
    },
  };
  const owned = topics.filter(({ reader }) => reader);
  return (
    <>
      <Heading title="Topics">
        <Action onClick={() => askToPublish()}>Publish a message</Action>
        <Action kind="primary" onClick={() => askToCreate()}>
          Create
        </Action>
      </Heading>
      <Table
        title="On the nodes"
        aside={<small>Depth includes channels</small>}
        rows={troubleFirst(
          byTopic,
          topics.filter(({ reader }) => !reader),
          ({ name }) => name,
        )}
        usualOrder="Trouble first"
        textOf={({ name, channels }) => [name, ...channels].join(' ')}
        nameOf={({ name }) => name}
        empty="No node has a topic yet. One appears with its first message."
        columns={COLUMNS.toSpliced(1, 0, state)}
      />
      {owned.length > 0 && (
        <Table
          title="Dead-letter, replay and lane topics"
          rows={owned}
          nameOf={({ name }) => name}
          empty=""
          columns={COLUMNS}
        />
      )}
    </>
  );
}

export function TopicPage({ topic }: { topic: string }): VNode {
  const { findings } = useOverview();
  const read = usePolled<TopicStats>(pathTo('api/topics', topic));
  const stats = read.value;
  return (
    <>
      <Heading
        title={topic}
        above={[['Topics', 'topics']]}
        badge={stats?.paused && <Badge level="notice">Paused</Badge>}
      >
        <Action onClick={() => askToPublish(topic)}>Publish</Action>
        {stats && <QueueActions id={topic} parts={stats.nodes} />}
      </Heading>
      <Trouble of={read} />
      <Findings findings={findings.filter(({ name }) => name.split('/')[0] === topic)} />
      {stats && (
        <>
          <Table
            title="Channels"
            aside={<Action onClick={() => askToCreate(topic)}>Add a channel</Action>}
            rows={troubleFirst(findings, stats.channels, ({ channel_name }) => `${topic}/${channel_name}`)}
            usualOrder="Trouble first"
            nameOf={({ channel_name }) => channel_name}
            empty="No channels. The topic keeps its messages for the first one."
            columns={[
              {
                title: 'Channel',
                cell: ({ channel_name: name, paused }) => (
                  <QueueLink section="topics" id={`${topic}/${name}`} name={name} paused={paused} />
                ),
              },
              {
                title: 'State',
                cell: ({ channel_name }) => <TroubleBadge id={`${topic}/${channel_name}`} />,
              },
              ...CHANNEL_COLUMNS,
              latencyColumn(stats.channels),
            ]}
          />
          <Charts of={topic} />
          <Table
            title="Nodes"
            rows={stats.nodes}
            nameOf={({ node }) => node}
            empty=""
            columns={[
              NODE_COLUMN,
              ...DEPTH_COLUMNS,
              {
                title: 'In channels',
                count: ({ channels }) =>
                  total(channels, (one) => one.depth + one.in_flight_count + one.deferred_count),
              },
              { title: 'Channels', count: ({ channels }) => channels.length },
              latencyColumn(stats.nodes),
              {
                title: 'Tombstone',
                kind: 'end',
                cell: ({ node }) => (
                  <Action
                    kind="danger"
                    label={`Tombstone on ${node}`}
                    onClick={() => askToDiscard('tombstone', topic, { node })}
                  >
                    Tombstone
                  </Action>
                ),
              },
            ]}
          />
        </>
      )}
    </>
  );
}
