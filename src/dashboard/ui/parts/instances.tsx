import type { VNode } from 'preact';
import type { ReaderInstance } from '../../../operations/fleet/fleet.js';
import { describeHolds } from '../../../operations/fleet/readers.js';
import { sentence } from '../../../operations/phrases.js';
import { facts, span } from '../format.js';
import type { ReaderEntry } from '../readers.js';
import { useOverview } from '../server.js';
import { SetFor, StateBadge, Switch } from './reader.js';
import { SpeedActions } from './speed.js';
import { type Column, Table } from './table.js';

export function Instances({ reader }: { reader: ReaderEntry }): VNode {
  const { at } = useOverview();
  const notes = (instance: ReaderInstance): string[] => {
    const {
      silent,
      ageMs,
      status: { problems, lastError },
    } = instance;
    return [
      ...(silent ? [`Last heard ${span(ageMs)} ago`] : describeHolds([instance]).map(sentence)),
      ...problems,
      ...(lastError ? [`${span(at - lastError.at)} ago: ${lastError.message}`] : []),
    ];
  };
  const countIfAny = (
    title: string,
    name: 'duplicates' | 'superseded' | 'moved',
  ): Column<ReaderInstance> | false =>
    reader.live?.instances.some(({ status }) => status.counts[name] > 0) === true && {
      title,
      count: ({ status }) => status.counts[name],
    };
  return (
    <Table
      title="Reader instances"
      aside={
        <>
          <SpeedActions of={reader} />
          <label class="inline">
            {reader.own.length + reader.inherited.length > 0 ? 'Disabled' : 'Enabled'} <Switch of={reader} />
          </label>
        </>
      }
      rows={reader.live?.instances ?? []}
      nameOf={({ id }) => id}
      empty={
        <>
          No instance of a reader reports on this channel. <SetFor of={reader} />
        </>
      }
      columns={[
        {
          title: 'Instance',
          cell: (one) => (
            <>
              {one.hostname}
              <small>
                {facts(
                  one.service,
                  `pid ${one.pid}`,
                  one.version && `queuereader ${one.version}`,
                  `up ${span(at - one.startedAt)}`,
                )}
              </small>
            </>
          ),
        },
        {
          title: 'State',
          cell: (one) => <StateBadge state={one.silent ? 'silent' : one.status.state} instances={[one]} />,
        },
        { title: 'Running', count: ({ status }) => status.running },
        { title: 'Handled/s', count: ({ rate }) => rate },
        { title: 'Finished', count: ({ status }) => status.counts.finished },
        { title: 'Failed', count: ({ status }) => status.counts.failed },
        countIfAny('Duplicates', 'duplicates'),
        countIfAny('Superseded', 'superseded'),
        countIfAny('Moved', 'moved'),
        {
          title: 'Holds and last error',
          kind: 'wide',
          cell: (one) => notes(one).map((note) => <div>{note}</div>),
        },
      ]}
    />
  );
}
