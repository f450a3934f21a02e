import type { VNode } from 'preact';
import type { FleetReader, ReaderInstance } from '../../../operations/fleet/fleet.js';
import { describeHold } from '../../../control/fleet/holds.js';
import { sentence } from '../../../operations/diagnosis/wording.js';
import { facts, span } from '../format.js';
import { useOverview } from '../server.js';
import { isOn, StateBadge, Switch } from './reader.js';
import { SpeedActions } from './speed.js';
import { Table } from './table.js';

export function Instances({ reader }: { reader: FleetReader }): VNode {
  const { at } = useOverview();
  const notes = ({ silent, ageMs, status }: ReaderInstance): string[] => [
    ...(silent
      ? [`Last heard ${span(ageMs)} ago`]
      : status.holds.map((hold) => sentence(describeHold(hold)))),
    ...status.problems,
    ...(status.lastError ? [`${span(at - status.lastError.at)} ago: ${status.lastError.message}`] : []),
  ];
  return (
    <Table
      title="Reader instances"
      aside={
        <>
          <SpeedActions name={reader.id} on={isOn(reader, 'reader')} />
          <label class="inline">
            Enabled <Switch name={reader.id} on={isOn(reader, 'reader')} />
          </label>
        </>
      }
      rows={reader.instances}
      nameOf={({ id }) => id}
      empty="None."
      columns={[
        {
          title: 'Instance',
          cell: (one) => (
            <>
              {one.hostname}
              <small>{facts(one.service, `pid ${one.pid}`, `up ${span(at - one.startedAt)}`)}</small>
            </>
          ),
        },
        { title: 'State', cell: (one) => <StateBadge state={one.silent ? 'silent' : one.status.state} /> },
        { title: 'Running', count: ({ status }) => status.running },
        { title: 'Handled/s', count: ({ rate }) => rate },
        { title: 'Finished', count: ({ status }) => status.counts.finished },
        { title: 'Failed', count: ({ status }) => status.counts.failed },
        {
          title: 'Holds and last error',
          kind: 'wide',
          cell: (one) => notes(one).map((note) => <div>{note}</div>),
        },
      ]}
    />
  );
}
