import type { VNode } from 'preact';
import type { Finding } from '../../../operations/diagnosis/snapshot.js';
import { number, slug } from '../format.js';
import { pathTo, query } from '../navigation.js';
import { useOverview } from '../server.js';
import { Badge, Card, Empty } from './layout.js';
import { byCount, byText, useListView } from './list-view.js';

const PAGE_ROWS = 12;
const ORDERS = {
  Name: byText<Finding>(({ name }) => name),
  Kind: byText<Finding>(({ title }) => title),
  Waiting: byCount<Finding>(({ waiting }) => waiting),
};

function placeOf({ about, name, cause }: Finding): string {
  if (about === 'system') return cause === 'lookupDown' ? 'lookup' : 'readers';
  if (about === 'node') return 'nodes';
  if (cause === 'noInstance') return `readers?${query({ readers: name })}`;
  return pathTo(about === 'dead' ? 'dead' : 'topics', name);
}

export function FindingBadge({ finding: { severity, title } }: { finding: Finding }): VNode {
  return <Badge level={severity === 'critical' ? 'stuck' : 'notice'}>{title}</Badge>;
}

export function Findings({ findings }: { findings: Finding[] }): VNode | null {
  const { shown, controls, more } = useListView({
    ...{ title: 'Findings', rows: findings, orders: ORDERS, usualOrder: 'Worst first', pageRows: PAGE_ROWS },
    textOf: ({ title, name, why }) => `${title} ${name} ${why}`,
  });
  if (findings.length === 0) return null;
  return (
    <Card title={controls ? 'Findings' : undefined} aside={<div class="actions">{controls}</div>}>
      <ul class="findings" aria-label="Findings">
        {shown.map((finding) => (
          <li key={`${finding.about} ${finding.name} ${finding.title}`}>
            <FindingBadge finding={finding} />
            <a href={placeOf(finding)}>{finding.name}</a>
            <span class="why">
              {finding.why}
              <small>
                <a href={`runbook#${slug(finding.runbook)}`}>Runbook: {finding.runbook}</a>
              </small>
            </span>
            <span class="waiting">
              {finding.waiting > 0 && (
                <>
                  <b>{number(finding.waiting)}</b> waiting
                </>
              )}
            </span>
          </li>
        ))}
      </ul>
      {shown.length === 0 && <Empty>Nothing matches the search.</Empty>}
      {more}
    </Card>
  );
}

/** The worst finding about a channel or its topic. */
export function findingOf(findings: Finding[], id: string): Finding | undefined {
  return findings.find(({ name, about }) =>
    about === 'topic' ? id.startsWith(`${name}/`) : about === 'channel' && name === id,
  );
}

/** Those with a finding come first, the worst at the top. */
export function troubleFirst<Row>(findings: Finding[], rows: Row[], idOf: (row: Row) => string): Row[] {
  const ranks = new Map(findings.map(({ name }, index) => [name, index] as const).reverse());
  const rank = (id: string): number =>
    Math.min(...[id, id.split('/')[0]!].map((name) => ranks.get(name) ?? findings.length));
  return rows.toSorted((a, b) => rank(idOf(a)) - rank(idOf(b)));
}

/** Nothing, unless the channel has a finding. */
export function TroubleBadge({ id }: { id: string }): VNode | null {
  const finding = findingOf(useOverview().findings, id);
  return finding ? <FindingBadge finding={finding} /> : null;
}

/** One channel's state in a word or two. */
export function ChannelBadge({ id }: { id: string }): VNode {
  const { findings, channels } = useOverview();
  const finding = findingOf(findings, id);
  if (finding) return <FindingBadge finding={finding} />;
  const row = channels.find((channel) => channel.id === id);
  if (row && row.rateOut > 0) return <Badge level="fine">Flowing</Badge>;
  return (
    <Badge level="quiet">{row && row.depth + row.inFlight + row.deferred > 0 ? 'Working' : 'Idle'}</Badge>
  );
}
