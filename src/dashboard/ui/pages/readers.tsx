import type { VNode } from 'preact';
import type { FleetReader } from '../../../operations/fleet/fleet.js';
import { sentence } from '../../../operations/diagnosis/wording.js';
import { span } from '../format.js';
import { Backlog, Shares } from '../parts/activity.js';
import { QueueLink } from '../parts/columns.js';
import { FindingBadge } from '../parts/findings.js';
import { Action, Banner, Card, Empty, Heading } from '../parts/layout.js';
import { enable, isOn, StateBadge, Switch } from '../parts/reader.js';
import { SpeedActions } from '../parts/speed.js';
import { Table } from '../parts/table.js';
import { useOverview } from '../server.js';

export function ReadersPage(): VNode {
  const { fleet, at } = useOverview();
  const { readers = [], toggles = [] } = fleet ?? {};
  const services = [...new Set(readers.flatMap(({ services }) => services))].sort();
  const followed = new Set(readers.flatMap(({ disabledBy }) => disabledBy.map(({ key }) => key)));
  const unfollowed = toggles.filter(({ key }) => !followed.has(key));
  return (
    <>
      <Heading title="Readers" />
      {fleet?.trouble && <Banner level="stuck">{fleet.trouble}</Banner>}
      {services.length === 0 && !fleet?.trouble && (
        <Card>
          {fleet ? (
            <Empty>
              No service reports to this Redis. Services need the same Redis and key prefix as the dashboard.
            </Empty>
          ) : (
            <Empty>
              Readers report to Redis. Start the dashboard with <code>--redis</code> to see and switch them.
            </Empty>
          )}
        </Card>
      )}
      {services.map((service) => (
        <Service
          key={service}
          name={service}
          readers={readers.filter(({ services }) => services.includes(service))}
        />
      ))}
      {unfollowed.length > 0 && (
        <Table
          title="Disabled, with no instance running"
          rows={unfollowed}
          nameOf={({ key }) => key}
          empty=""
          columns={[
            { title: 'Name', cell: ({ name }) => name },
            { title: 'By', cell: ({ by }) => by },
            { title: 'Ends', cell: ({ until }) => (until ? `in ${span(until - at)}` : 'never') },
            { title: 'Reason', kind: 'wide', cell: ({ reason }) => reason },
            {
              title: 'Enable',
              kind: 'end',
              cell: ({ name = '' }) => <Action onClick={() => enable(name)}>Enable</Action>,
            },
          ]}
        />
      )}
    </>
  );
}

function holdsOf({ id, why, state, failureRate, lastError, reasons }: FleetReader, at: number): VNode[] {
  const lines = why.map((line) => <div>{sentence(line.replace(`${id} disabled`, 'disabled'))}</div>);
  const failing = failureRate > 0 || state === 'held';
  const shown = Object.values(reasons).includes(lastError?.message ?? '');
  return lastError && failing && !shown
    ? [
        ...lines,
        <small>
          Last error, {span(at - lastError.at)} ago: {lastError.message}
        </small>,
      ]
    : lines;
}

function Service({ name, readers }: { name: string; readers: FleetReader[] }): VNode {
  const { at, channels, findings } = useOverview();
  const stateOf = ({ id, state }: FleetReader): VNode => {
    const finding = findings.find(({ name, about }) => name === id && about === 'channel');
    return finding ? <FindingBadge finding={finding} /> : <StateBadge state={state} />;
  };
  const on = readers.every((reader) => isOn(reader, 'service', name));
  return (
    <div class="service">
      <Table
        title={name}
        aside={
          <>
            <SpeedActions name={name} on={on} />
            <label class="inline">
              Whole service <Switch name={name} on={on} />
            </label>
          </>
        }
        rows={readers}
        nameOf={({ id }) => id}
        empty=""
        columns={[
          {
            title: 'Reader',
            cell: ({ id, instances }) => (
              <>
                <QueueLink section="topics" id={id} />
                <small>{instances[0]?.status.handler}</small>
              </>
            ),
          },
          {
            title: 'State',
            cell: (reader) => [
              stateOf(reader),
              <SpeedActions name={reader.id} on={isOn(reader, 'reader')} />,
            ],
          },
          {
            title: 'Outcomes and holds',
            kind: 'wide',
            cell: (reader) => [<Shares reader={reader} />, holdsOf(reader, at)],
          },
          { title: 'Backlog', cell: ({ id }) => <Backlog id={id} /> },
          { title: 'Instances', count: ({ instances }) => instances.filter(({ silent }) => !silent).length },
          { title: 'Depth', count: ({ id }) => channels.find((channel) => channel.id === id)?.depth },
          { title: 'Handled/s', count: ({ rate }) => rate },
          { title: 'Failed/s', count: ({ failureRate }) => failureRate },
          {
            title: 'Enabled',
            kind: 'end',
            cell: (reader) => <Switch name={reader.id} on={isOn(reader, 'reader')} />,
          },
        ]}
      />
    </div>
  );
}
