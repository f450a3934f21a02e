import type { Latency } from '../../operations/stats.js';

const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const fine = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });
const short = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function number(value: number): string {
  return (value < 100 ? fine : whole).format(value);
}

export function compact(value: number): string {
  return short.format(value);
}

export function plural(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** In its largest unit: `45 s`, `10 min`, `3 d`. */
export function span(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= size * 1.5) ?? UNITS[3];
  return `${Math.max(0, Math.round(ms / size))} ${unit}`;
}

/** Those that apply, on one line. A number stays with its noun when the line wraps. */
export function facts(...all: (string | false | undefined)[]): string {
  return all
    .filter(Boolean)
    .join(' · ')
    .replace(/(?<=\d) (?=[a-z])/g, '\u00a0');
}

export function latency({ count, percentiles }: Latency): string {
  const time = (ms: number): string => (ms < 1000 ? `${number(ms)} ms` : `${number(ms / 1000)} s`);
  return (count > 0 ? percentiles : [])
    .map(({ quantile, average }) => `p${fine.format(quantile * 100)} ${time(average / 1e6)}`)
    .join(', ');
}

export function total<Item>(items: Item[], valueOf: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + valueOf(item), 0);
}

/** As in a heading's anchor: `the-backlog-grows`. */
export function slug(title: string): string {
  return title
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');
}

/** The first few, and how many more. */
export function some(names: string[], most = 5): string {
  const more = names.length > most ? ` and ${names.length - most} more` : '';
  return names.slice(0, most).join(', ') + more;
}
