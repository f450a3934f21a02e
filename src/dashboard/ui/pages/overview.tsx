import type { VNode } from 'preact';
import { facts, plural, total } from '../format.js';
import { Backlog } from '../parts/activity.js';
import { Charts, Sparkline } from '../parts/charts.js';
import { FLOW_COLUMNS, QueueLink } from '../parts/columns.js';
import { ChannelBadge, findingOf, Findings, troubleFirst } from '../parts/findings.js';
import { Action } from '../parts/layout.js';
import { askToPublish } from '../parts/queue-actions.js';
import { Table } from '../parts/table.js';
import { useOverview } from '../server.js';

function headline(critical: number, warnings: number): string {
  if (critical > 0) return `${plural(critical, 'thing')} ${critical === 1 ? 'is' : 'are'} wrong`;
  return warnings > 0 ? `${plural(warnings, 'thing')} to look at` : 'Nothing is wrong';
}

export function OverviewPage(): VNode {
  const { findings, channels, dead, nodes, fleet } = useOverview();
  const critical = findings.filter(({ severity }) => severity === 'critical').length;
  const warnings = findings.length - critical;
  const level = critical > 0 ? 'stuck' : warnings > 0 ? 'notice' : 'fine';
  const up = nodes.filter(({ trouble }) => !trouble).length;
  const summary = facts(
    critical > 0 && warnings > 0 && `${plural(warnings, 'other thing')} to look at`,
    plural(channels.length, 'channel'),
    fleet
      ? !fleet.trouble && plural(fleet.readers.length, 'reader')
      : 'readers are not checked without --redis',
    `${up} of ${plural(nodes.length, 'node')} up`,
  );
  const letters = ({ id }: { id: string }): number => total(dead, (row) => (row.id === id ? row.dead : 0));

  return (
    <>
      <div class="heading">
        <div class={`headline ${level}`}>
          <svg viewBox="0 0 40 40" width="40" height="40" aria-hidden="true">
            <circle cx="20" cy="20" r="20" />
            <path d={findings.length > 0 ? 'M20 12v10M20 28v.1' : 'm13 20.5 5 5 9-10'} />
          </svg>
          <div>
            <h1>{headline(critical, warnings)}</h1>
            <p>{summary}</p>
          </div>
        </div>
        <Action onClick={() => askToPublish()}>Publish a message</Action>
      </div>
      <Findings findings={findings} />
      <Charts of="" />
      <Table
        title="Channels"
        rows={troubleFirst(findings, channels, ({ id }) => id)}
        usualOrder="Trouble first"
        pageRows={25}
        textOf={({ id }) => facts(id, findingOf(findings, id)?.title)}
        nameOf={({ id }) => id}
        empty="No channels yet. One appears when a reader first connects."
        columns={[
          { title: 'Channel', cell: ({ id }) => <QueueLink section="topics" id={id} /> },
          { title: 'State', cell: ({ id }) => <ChannelBadge id={id} /> },
          { title: 'Depth, 5 min', kind: 'extra', cell: ({ trend }) => <Sparkline values={trend} /> },
          { title: 'Backlog', cell: ({ id }) => <Backlog id={id} /> },
          ...FLOW_COLUMNS,
          { title: 'Out/s', count: ({ rateOut }) => rateOut },
          { title: 'In flight', count: ({ inFlight }) => inFlight },
          { title: 'Deferred', count: ({ deferred }) => deferred },
          { title: 'Clients', count: ({ clients }) => clients },
          { title: 'Dead', count: letters },
        ]}
      />
    </>
  );
}
