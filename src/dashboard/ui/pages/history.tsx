import type { VNode } from 'preact';
import type { Act } from '../../../control/history/history.js';
import { facts, span } from '../format.js';
import { Heading, Trouble } from '../parts/layout.js';
import { Table } from '../parts/table.js';
import { useOverview, usePolled } from '../server.js';

const when = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  timeStyle: 'medium',
  hourCycle: 'h23',
});

function detailsOf({ detail, at, until }: Act): string {
  return facts(detail, until !== undefined && `for ${span(until - at)}`);
}

export function HistoryPage(): VNode {
  const { at: now } = useOverview();
  const read = usePolled<{ acts: Act[] }>('ui/history');
  return (
    <>
      <Heading title="History" />
      <Trouble of={read} />
      {read.value && (
        <Table
          title="Who did what"
          rows={read.value.acts}
          nameOf={({ action, name, by, reason, key, at }) => [action, name, by, reason, key, at].join(' ')}
          textOf={(act) =>
            facts(
              act.action,
              act.name,
              detailsOf(act),
              `${span(now - act.at)} ago`,
              when.format(act.at),
              act.by,
              act.reason,
            )
          }
          usualOrder="Newest first"
          empty="Nothing is recorded yet."
          columns={[
            {
              title: 'What',
              cell: (act) => (
                <>
                  {act.action} {act.name}
                  <small>{detailsOf(act)}</small>
                </>
              ),
            },
            {
              title: 'When',
              cell: ({ at }) => (
                <>
                  {span(now - at)} ago<small>{when.format(at)}</small>
                </>
              ),
            },
            { title: 'By', cell: ({ by }) => by },
            { title: 'Reason', kind: 'wide', cell: ({ reason }) => reason },
          ]}
        />
      )}
    </>
  );
}
