import type { VNode } from 'preact';
import type { KeyToggle } from '../../../operations/fleet/disabled-key-store.js';
import { describeHeaviest, type FairKey, quoteKey } from '../../../operations/fleet/fair-keys.js';
import type { FleetReader } from '../../../operations/fleet/fleet.js';
import { describeKeyState, describeKeyToggle } from '../../../operations/fleet/readers.js';
import { sentence } from '../../../operations/phrases.js';
import { plural } from '../format.js';
import { pathTo } from '../navigation.js';
import type { ReaderEntry } from '../readers.js';
import { call, useOverview } from '../server.js';
import { ask, perform } from './dialog.js';
import { DurationField, Field, ReasonField, typed } from './fields.js';
import { Action } from './layout.js';
import { Table } from './table.js';

/** Without `known`, the person types the key. */
function askToDisable(name: string, known?: string): void {
  ask({
    title: known === undefined ? `Disable a key of ${name}?` : `Disable ${quoteKey(known)} in ${name}?`,
    body: (
      <>
        <p>
          No new call starts for this key, and other keys go on. Its messages wait in nsqd until it is
          enabled.
        </p>
        {known === undefined && <Field name="key" required />}
        <DurationField endless="Until it is enabled" />
        <ReasonField />
      </>
    ),
    confirm: 'Disable',
    async run({ key: given = '', duration, reason }) {
      const key = known ?? given;
      const body = { name, key, duration: typed(duration), reason: reason || undefined, shown: [] };
      const answer = await call<object>('POST', 'ui/disable-key', body);
      return { ...answer, done: `Disabled ${quoteKey(key)} in ${name}.` };
    },
  });
}

function enable(name: string, toggle: KeyToggle): void {
  const { key, at, until } = toggle;
  const change = call<object>('POST', 'ui/enable-key', { name, key, shown: [{ key, at, until }] });
  perform(change.then((answer) => ({ ...answer, done: `Enabled ${quoteKey(key)} in ${name}.` })));
}

/** The heaviest and the disabled keys of a reader, each with a switch. Nothing for a reader that has neither `@Fair` nor any. */
export function Keys({ reader: { name, live } }: { reader: ReaderEntry }): VNode | null {
  const { fleet, isAdmin } = useOverview();
  const stored = fleet?.disabledKeys.find(({ reader }) => reader === name)?.keys ?? [];
  const rows: FairKey[] =
    live?.keys ?? stored.map((disabled) => ({ key: disabled.key, lanes: [], disabled }));
  const fair = live?.fair;
  if (!fair && rows.length === 0) return null;
  return (
    <div class="keys">
      <Table
        title="Keys"
        aside={
          fair && (
            <>
              <small>
                {plural(fair.heavyKeys, 'heavy key')}, {plural(fair.lanes, 'lane')}
              </small>
              <Action onClick={() => askToDisable(name)}>Disable a key</Action>
            </>
          )
        }
        rows={rows}
        usualOrder="Disabled, then heaviest"
        nameOf={({ key }) => key}
        empty="No key has a backlog of its own, and none is disabled."
        columns={[
          { title: 'Key', cell: ({ key }) => <bdi>{quoteKey(key)}</bdi> },
          { title: 'Waiting, about', count: ({ messages }) => messages },
          { title: 'Lane', cell: ({ lanes }) => lanes.map(({ lane }) => lane).join(', ') || '–' },
          { title: 'State', kind: 'wide', cell: (row) => sentence(describeKeyState(row, Boolean(live))) },
          {
            title: 'Enabled',
            kind: 'end',
            cell: ({ key, disabled }) => (
              <button
                class="switch"
                role="switch"
                aria-checked={!disabled}
                aria-label={`Key ${quoteKey(key)}`}
                disabled={!isAdmin}
                onClick={() => (disabled ? enable(name, disabled) : askToDisable(name, key))}
              />
            ),
          },
        ]}
      />
    </div>
  );
}

/** A line or two for the list of readers, which lead to the table. */
export function KeyLines({ reader: { id, keys } }: { reader: FleetReader }): VNode {
  const heaviest = describeHeaviest(keys);
  const disabled = keys.flatMap(({ disabled }) => disabled ?? []);
  const lines = [
    ...(heaviest ? [`Heaviest keys: ${heaviest}`] : []),
    ...(disabled.length > 1
      ? [`${disabled.length} keys are disabled`]
      : disabled.map((toggle) => sentence(describeKeyToggle(toggle)))),
  ];
  return (
    <div class="keys">
      {lines.map((line) => (
        <div>
          <a href={pathTo('topics', id)}>{line}</a>
        </div>
      ))}
    </div>
  );
}
