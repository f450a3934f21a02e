import type { VNode } from 'preact';
import { Action, Badge, Heading, Trouble } from '../parts/layout.js';
import { askToDiscard } from '../parts/discard.js';
import { askToCreate } from '../parts/queue-actions.js';
import { Table } from '../parts/table.js';
import { useOverview, usePolled } from '../server.js';

export function LookupPage(): VNode {
  const { lookupds } = useOverview();
  const read = usePolled<{ topics: Record<string, string[]> }>('api/topics?inactive=true');
  const inactive = Object.entries(read.value?.topics ?? {}).flatMap(([topic, channels]) => [
    topic,
    ...channels.map((channel) => `${topic}/${channel}`),
  ]);
  return (
    <>
      <Heading title="Lookup">
        <Action kind="primary" onClick={() => askToCreate()}>
          Create
        </Action>
      </Heading>
      <Trouble of={read} />
      <Table
        title="nsqlookupd"
        rows={lookupds}
        nameOf={({ address }) => address}
        empty="The dashboard was given its nodes by address, and asks no nsqlookupd."
        columns={[
          { title: 'Address', cell: ({ address }) => address },
          {
            title: 'State',
            kind: 'wide',
            cell: ({ trouble }) => (
              <>
                <Badge level={trouble ? 'stuck' : 'fine'}>{trouble ? 'Down' : 'Up'}</Badge> {trouble}
              </>
            ),
          },
        ]}
      />
      {lookupds.some(({ trouble }) => !trouble) && read.value && (
        <Table
          title="Registered, and on no node"
          rows={inactive}
          nameOf={(id) => id}
          empty="Every registered topic is on a node."
          columns={[
            { title: 'Topic or channel', cell: (id) => id },
            {
              title: 'Delete',
              kind: 'end',
              cell: (id) => (
                <Action kind="danger" label={`Delete ${id}`} onClick={() => askToDiscard('delete', id)}>
                  Delete
                </Action>
              ),
            },
          ]}
        />
      )}
    </>
  );
}
