// The keys of a reader with `@Fair`. `status` and the dashboard's pages share this, so it imports nothing of Node's.
import { printableJson } from '../../formats/printable.js';
import type { ReaderStatus } from '../../reader-status.js';
import type { KeyToggle } from './disabled-key-store.js';

/** A key that is among the heaviest, or is disabled. It is users' text. */
export interface FairKey {
  key: string;
  /** About how many wait in lanes, and in which. Absent unless it is among the heaviest. */
  messages?: number;
  lanes: { lane: number; messages: number }[];
  disabled?: KeyToggle;
  /** For a disabled key: its messages that are still in calls. Absent until every instance has read that it is disabled. */
  running?: number;
}

/** `@Fair` over a reader's live instances. */
export interface FleetFair {
  /** The most that any instance has. */
  lanes: number;
  /** How many keys have messages in lanes. */
  heavyKeys: number;
}

/** `statuses` are those of live instances, the latest report first. The disabled keys come first, then the heaviest. */
export function summariseKeys(
  statuses: ReaderStatus[],
  disabled: KeyToggle[],
): { fair?: FleetFair; keys: FairKey[] } {
  const reports = statuses.flatMap(({ fair }) => fair ?? []);
  // Each instance reports the whole fleet's counts, unless it has only just started.
  const { heaviest = [], heavyKeys = 0 } = reports.find(({ heavyKeys }) => heavyKeys > 0) ?? {};
  const keys = [...new Set([...disabled, ...heaviest].map(({ key }) => key))].map((key): FairKey => {
    const lanes = heaviest.flatMap(({ key: each, lane, messages }) =>
      each === key ? { lane, messages } : [],
    );
    const toggle = disabled.find((each) => each.key === key);
    const running = statuses.flatMap(
      ({ fair }) => fair?.disabled?.find((each) => each.key === key)?.running ?? [],
    );
    return {
      key,
      lanes,
      messages: lanes.length > 0 ? sum(lanes.map(({ messages }) => messages)) : undefined,
      disabled: toggle,
      running: toggle && running.length === statuses.length ? sum(running) : undefined,
    };
  });
  return {
    fair: reports[0] && { lanes: Math.max(...reports.map(({ lanes }) => lanes)), heavyKeys },
    keys: keys.sort(
      (a, b) => Number(!a.disabled) - Number(!b.disabled) || (b.messages ?? 0) - (a.messages ?? 0),
    ),
  };
}

/** In quotes and with escapes, so that spaces show, and no key can pass for the text around it. */
export function quoteKey(key: string): string {
  return printableJson(key);
}

/** As in `the key "a"`, or `the keys "a", "b" and 3 more`. */
export function nameKeys(keys: string[], most = 5): string {
  const more = keys.length > most ? ` and ${keys.length - most} more` : '';
  return `the key${keys.length === 1 ? '' : 's'} ${keys.slice(0, most).map(quoteKey).join(', ')}${more}`;
}

/** As in `"acme" (about 29,000), "globex" (about 40)`. Empty if no key that may run has messages in a lane. */
export function describeHeaviest(keys: FairKey[]): string {
  return keys
    .filter(({ disabled }) => !disabled)
    .slice(0, 3)
    .map(({ key, messages = 0 }) => `${quoteKey(key)} (about ${messages.toLocaleString('en')})`)
    .join(', ');
}

function sum(counts: number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}
