// Phrases that `status` and the dashboard's pages share, so this imports nothing of Node's.
import type { Outcomes } from '../../control/fleet/activity.js';
import { OUTCOME_NAMES, type OutcomeName } from '../../reader-status.js';
import type { OutboxStatus } from '../../outbox-status.js';
import type { Forecast } from './snapshot.js';

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

const OUTCOME_WORDS: Record<OutcomeName, string> = {
  finished: 'finished',
  skipped: 'skipped',
  requeued: 'requeued',
  dropped: 'dropped',
  deadLettered: 'dead-lettered',
};

/** In one unit: `45s`, `10m`, `3d`. */
export function roughly(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= size * 2) ?? UNITS[3];
  return `${Math.max(0, Math.round(ms / size))}${unit}`;
}

/** For a time from the roster, whose records are written only now and then, and so can be older than the truth. */
export function atMostAgo(ms: number): string {
  return `at most ${roughly(ms)} ago`;
}

/** Never rounds to all or nothing. */
export function percent(share: number): string {
  if (share > 0 && share < 0.01) return '<1%';
  return share > 0.99 && share < 1 ? '>99%' : `${Math.round(share * 100)}%`;
}

/** The outcomes that occurred, the commonest first. */
export function sharesOf(outcomes: Outcomes): { name: OutcomeName; share: number; text: string }[] {
  const total = OUTCOME_NAMES.reduce((sum, name) => sum + outcomes[name], 0);
  return OUTCOME_NAMES.filter((name) => outcomes[name] > 0)
    .map((name) => ({ name, share: outcomes[name] / total }))
    .sort((a, b) => b.share - a.share)
    .map(({ name, share }) => ({ name, share, text: `${percent(share)} ${OUTCOME_WORDS[name]}` }));
}

export function describeForecast(forecast: Forecast): string {
  if (forecast.trend !== 'shrinking') return forecast.trend;
  return forecast.tentative ? 'falling for now' : `gone in ${roughly(forecast.goneInMs)}`;
}

export function describeOutbox({ due, oldestMs, refused }: OutboxStatus): string {
  const oldest = due > 0 ? `, the oldest for ${roughly(oldestMs)}` : '';
  return `${due.toLocaleString('en')} due${oldest}, ${refused.toLocaleString('en')} refused`;
}

export function sentence(text: string): string {
  const ended = text === '' || /[.!?]$/.test(text) ? text : `${text}.`;
  return ended.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}
