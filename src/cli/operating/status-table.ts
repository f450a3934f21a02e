import { describeToggle, type ReaderInstance } from '../../operations/fleet/fleet.js';
import { type FairKey, quoteKey } from '../../operations/fleet/fair-keys.js';
import {
  describeHolds,
  describeKeyState,
  describeKeyToggle,
  describeThrottleKey,
} from '../../operations/fleet/readers.js';
import { formatDuration } from '../../formats/duration.js';
import { printable } from '../../formats/text.js';
import type { Finding, Forecast } from '../../operations/diagnosis/snapshot.js';
import {
  describeForecast,
  describeMoves,
  describeOutbox,
  sharesOf,
} from '../../operations/diagnosis/wording.js';
import { roughly } from '../../operations/phrases.js';
import { type Column, formatTable } from './output.js';
import { type ReaderRow, type Status, titlesOf } from './status.js';

const BACKLOG_COLUMNS: Column<{ depth?: number; forecast?: Forecast }>[] = [
  { title: 'DEPTH', value: ({ depth }) => depth, align: 'right' },
  { title: 'BACKLOG', value: ({ forecast }) => forecast && describeForecast(forecast) },
];

const readerColumns = (findings: Finding[]): Column<ReaderRow>[] => [
  { title: 'READER', value: ({ id }) => id },
  { title: 'SERVICE', value: ({ services }) => services.join(', ') },
  { title: 'INSTANCES', value: ({ instances }) => countInstances(instances), align: 'right' },
  { title: 'STATE', value: ({ state }) => state },
  { title: 'RATE/S', value: ({ rate }) => rate, align: 'right' },
  { title: 'IN FLIGHT', value: ({ inFlight }) => inFlight, align: 'right' },
  ...BACKLOG_COLUMNS,
  { title: 'AGE', value: ({ lagMs }) => (lagMs === undefined ? undefined : roughly(lagMs)), align: 'right' },
  {
    title: 'OUTCOMES',
    value: ({ outcomes }) =>
      [...sharesOf(outcomes).map(({ text }) => text), describeMoves(outcomes)].filter(Boolean).join(', ') ||
      undefined,
  },
  { title: 'WHY', value: (reader) => whyOf(reader, findings) },
];

const channelColumns = (findings: Finding[]): Column<Status['channels'][number]>[] => [
  { title: 'CHANNEL', value: ({ id }) => id },
  { title: 'CLIENTS', value: ({ clients }) => clients, align: 'right' },
  { title: 'IN FLIGHT', value: ({ inFlight }) => inFlight, align: 'right' },
  { title: 'DEFERRED', value: ({ deferred }) => deferred, align: 'right' },
  ...BACKLOG_COLUMNS,
  { title: 'WHY', value: ({ id }) => titlesOf(findings, id).join('; ') },
];

const KEY_COLUMNS: Column<FairKey & { reader: string }>[] = [
  { title: 'READER', value: ({ reader }) => reader },
  { title: 'KEY', value: ({ key }) => quoteKey(key) },
  { title: 'WAITING', value: ({ messages }) => messages, align: 'right' },
  { title: 'LANE', value: ({ lanes }) => lanes.map(({ lane }) => lane).join(', ') || undefined },
  { title: 'STATE', value: (row) => describeKeyState(row, true) },
];

const seconds = (ms: number): string => formatDuration(Math.max(0, Math.round(ms / 1000)) * 1000);

const INSTANCE_COLUMNS: Column<ReaderInstance>[] = [
  { title: 'READER', value: ({ status }) => status.id },
  { title: 'HOST', value: ({ hostname }) => hostname },
  { title: 'PID', value: ({ pid }) => String(pid), align: 'right' },
  { title: 'VERSION', value: ({ version }) => version },
  { title: 'UP', value: ({ startedAt }) => seconds(Date.now() - startedAt), align: 'right' },
  {
    title: 'STATE',
    value: ({ silent, ageMs, status }) => (silent ? `silent ${seconds(ageMs)}` : status.state),
  },
  { title: 'RATE/S', value: ({ rate }) => rate, align: 'right' },
  { title: 'FAIL/S', value: ({ failureRate }) => failureRate, align: 'right' },
  { title: 'FAILED', value: ({ status }) => status.counts.failed, align: 'right' },
  { title: 'DUPLICATES', value: ({ status }) => status.counts.duplicates, align: 'right' },
  { title: 'SUPERSEDED', value: ({ status }) => status.counts.superseded, align: 'right' },
  { title: 'MOVED', value: ({ status }) => status.counts.moved, align: 'right' },
  { title: 'RUNNING', value: ({ status }) => status.running, align: 'right' },
  { title: 'LAST ERROR', value: ({ status }) => status.lastError?.message.slice(0, 200) },
];

export function formatStatus(status: Status, show: { instances?: boolean }): string {
  const { readers, channels, findings, error } = status;
  const instances = show.instances ? readers.flatMap((reader) => reader.instances) : [];
  const keys = readers.flatMap(({ id, keys }) => keys.map((key) => ({ reader: id, ...key })));
  return [
    readers.length > 0
      ? formatTable(readerColumns(findings), readers)
      : !error && 'No readers are reporting.',
    channels.length > 0 && formatTable(channelColumns(findings), channels),
    keys.length > 0 && formatTable(KEY_COLUMNS, keys),
    instances.length > 0 && formatTable(INSTANCE_COLUMNS, instances),
    notesOf(status).map(printable).join('\n'),
    ...findings.map(formatFinding),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function notesOf({
  absent,
  unfollowedToggles,
  unfollowedThrottles,
  unfollowedKeys,
  outboxes,
}: Status): string[] {
  const withNoInstance = [
    ...absent.flatMap(({ id, scalesToZero }) => (scalesToZero ? `${id} is scaled to zero` : [])),
    ...unfollowedToggles.map((toggle) => describeToggle(toggle)),
    ...unfollowedThrottles.map((throttle) => `${throttle.name} ${describeThrottleKey(throttle)}`),
    ...unfollowedKeys.flatMap(({ reader, keys }) =>
      keys.map((toggle) => `in ${reader}, ${describeKeyToggle(toggle)}`),
    ),
  ];
  return [
    ...withNoInstance.map((note) => `With no instance: ${note}`),
    ...outboxes.map((outbox) => `Outbox of ${outbox.service}: ${describeOutbox(outbox)}`),
  ];
}

function formatFinding({ severity, name, title, waiting, why, runbook }: Finding): string {
  const count = waiting > 0 ? ` (${waiting.toLocaleString('en-US')} waiting)` : '';
  const lines = [`${severity.toUpperCase()} ${name}: ${title}${count}`, why, `Runbook: ${runbook}`];
  return lines.map(printable).join('\n  ');
}

/** Findings are spelt out below the table. Holds that none of them tells of are shown here. */
function whyOf({ id, instances }: ReaderRow, findings: Finding[]): string {
  const covered = findings.some(({ name, coversHolds }) => name === id && coversHolds);
  return [...titlesOf(findings, id), ...(covered ? [] : describeHolds(instances))].join('; ');
}

function countInstances(instances: ReaderInstance[]): string {
  const silent = instances.filter((instance) => instance.silent).length;
  return `${instances.length - silent}${silent > 0 ? ` (+${silent} silent)` : ''}`;
}
