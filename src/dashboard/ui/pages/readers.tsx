import type { VNode } from 'preact';
import type { FleetView } from '../../../operations/diagnosis/snapshot.js';
import { atMostAgo, sentence } from '../../../operations/phrases.js';
import type { FleetReader } from '../../../operations/fleet/fleet.js';
import { describeToggle } from '../../../operations/fleet/readers.js';
import { facts, span, total } from '../format.js';
import { query } from '../navigation.js';
import { Backlog, Shares } from '../parts/activity.js';
import { QueueLink } from '../parts/columns.js';
import { FindingBadge, findingOf, troubleFirst } from '../parts/findings.js';
import { KeyLines } from '../parts/keys.js';
import { Badge, Banner, Card, Empty, Heading } from '../parts/layout.js';
import { SetFor, StateBadge, Switch } from '../parts/reader.js';
import { RetireReaders } from '../parts/retire.js';
import { SpeedActions } from '../parts/speed.js';
import { Table } from '../parts/table.js';
import { listEntries, type ReaderEntry, type ServiceEntry } from '../readers.js';
import { useOverview } from '../server.js';

const PAGE_ROWS = 15;

export function ReadersPage(): VNode {
  const { fleet } = useOverview();
  const { readers = [], services = [] } = fleet ? listEntries(fleet) : {};
  const isEmpty = readers.length + services.length + (fleet?.outboxes.length ?? 0) === 0;
  return (
    <>
      <Heading title="Readers" />
      {fleet?.trouble && <Banner level="stuck">{fleet.trouble}</Banner>}
      {isEmpty && !fleet?.trouble && (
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
      {readers.length > 0 && <Readers readers={readers} />}
      {services.length > 0 && <Services services={services} />}
      {fleet && fleet.outboxes.length > 0 && <Outboxes outboxes={fleet.outboxes} />}
    </>
  );
}

function Readers({ readers }: { readers: ReaderEntry[] }): VNode {
  const { at, channels, findings } = useOverview();
  const depths = new Map(channels.map(({ id, depth }) => [id, depth]));
  const detailsOf = ({ live, absent, services }: ReaderEntry): string =>
    facts(services.join(', '), live?.instances[0]?.status.handler ?? absent?.handler);
  return (
    <div class="readers">
      <Table
        title="Readers"
        rows={troubleFirst(findings, readers, ({ name }) => name)}
        usualOrder="Trouble first"
        pageRows={PAGE_ROWS}
        nameOf={({ name }) => name}
        textOf={(entry) =>
          facts(
            entry.name,
            detailsOf(entry),
            findingOf(findings, entry.name)?.title,
            entry.live?.state,
            ...(entry.live?.why ?? []),
            ...(entry.live?.keys.map(({ key }) => key) ?? []),
          )
        }
        empty=""
        columns={[
          {
            title: 'Reader',
            cell: (entry) => (
              <>
                <QueueLink section="topics" id={entry.name} />
                <small>{detailsOf(entry)}</small>
              </>
            ),
          },
          {
            title: 'State',
            cell: (entry) => (
              <>
                <ReaderBadge of={entry} />
                <div class="actions">
                  <SpeedActions of={entry} />
                  {entry.absent && <RetireReaders name={entry.name} readers={[entry.name]} />}
                </div>
              </>
            ),
          },
          {
            title: 'Outcomes and holds',
            kind: 'wide',
            cell: (entry) =>
              entry.live ? (
                [<Shares reader={entry.live} />, holdsOf(entry.live, at), <KeyLines reader={entry.live} />]
              ) : (
                <>
                  <SetFor of={entry} />
                  {entry.absent && <small>Last seen {atMostAgo(at - entry.absent.seenAt)}</small>}
                </>
              ),
          },
          { title: 'Backlog', cell: ({ name }) => <Backlog id={name} /> },
          {
            title: 'Instances',
            count: ({ live }) => live?.instances.filter(({ silent }) => !silent).length ?? 0,
          },
          { title: 'Depth', count: ({ name }) => depths.get(name) },
          { title: 'Handled/s', count: ({ live }) => live?.rate },
          { title: 'Failed/s', count: ({ live }) => live?.failureRate },
          { title: 'Enabled', kind: 'end', cell: (entry) => <Switch of={entry} /> },
        ]}
      />
    </div>
  );
}

function ReaderBadge({ of: { name, live, absent } }: { of: ReaderEntry }): VNode {
  const finding = findingOf(useOverview().findings, name);
  if (finding) return <FindingBadge finding={finding} />;
  if (live) return <StateBadge state={live.state} instances={live.instances} />;
  return <Badge level="quiet">{absent?.scalesToZero ? 'Scaled to zero' : 'No instance'}</Badge>;
}

function holdsOf(
  { id, why, disabledBy, state, failureRate, lastError, reasons }: FleetReader,
  at: number,
): VNode[] {
  // `why` starts with a phrase for each toggle, which repeats the reader's id.
  const phrases = [
    ...disabledBy.map((toggle) => describeToggle(toggle, id)),
    ...why.slice(disabledBy.length),
  ];
  const lines = phrases.map((line) => <div>{sentence(line)}</div>);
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

function Services({ services }: { services: ServiceEntry[] }): VNode {
  const { findings } = useOverview();
  const troubled = ({ readers }: ServiceEntry): number =>
    total(readers, ({ name }) => (findingOf(findings, name) ? 1 : 0));
  return (
    <div class="services">
      <Table
        title="Services"
        rows={services.toSorted((a, b) => troubled(b) - troubled(a))}
        usualOrder="Trouble first"
        pageRows={PAGE_ROWS}
        nameOf={({ name }) => name}
        empty=""
        columns={[
          {
            title: 'Service',
            cell: ({ name }) => <a href={`readers?${query({ readers: name })}`}>{name}</a>,
          },
          {
            title: 'For all its readers',
            kind: 'wide',
            cell(entry) {
              const absent = entry.readers.filter(({ absent }) => absent).map(({ name }) => name);
              return (
                <div class="actions">
                  <SpeedActions of={entry} />
                  {entry.instances === 0 && absent.length > 0 && (
                    <RetireReaders name={entry.name} readers={absent} />
                  )}
                  <span>
                    <SetFor of={entry} />
                  </span>
                </div>
              );
            },
          },
          { title: 'Instances', count: ({ instances }) => instances },
          { title: 'Readers', count: ({ readers }) => readers.length },
          { title: 'In trouble', count: troubled },
          { title: 'Enabled', kind: 'end', cell: (entry) => <Switch of={entry} /> },
        ]}
      />
    </div>
  );
}

function Outboxes({ outboxes }: Pick<FleetView, 'outboxes'>): VNode {
  return (
    <Table
      title="Outboxes"
      rows={outboxes}
      nameOf={({ service }) => service}
      empty=""
      columns={[
        { title: 'Service', cell: ({ service }) => service },
        { title: 'Due', count: ({ due, stale }) => (stale ? undefined : due) },
        { title: 'Refused', count: ({ refused, stale }) => (stale ? undefined : refused) },
        {
          title: 'Oldest due',
          cell: ({ due, oldestMs, stale }) => (due > 0 && !stale ? span(oldestMs) : '–'),
        },
        { title: 'Problems', kind: 'wide', cell: ({ refusal, problems }) => facts(refusal, ...problems) },
      ]}
    />
  );
}
