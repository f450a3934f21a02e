// Phrases that `status` and the dashboard's pages share, so this imports nothing of Node's.
import type { Outcomes } from '../../control/fleet/activity.js';
import { OUTCOME_NAMES, type OutcomeName } from '../../reader-status.js';
import type { OutboxStatus } from '../../outbox-status.js';
import { percent, roughly } from '../phrases.js';
import type { Forecast } from './snapshot.js';

const OUTCOME_WORDS: Record<OutcomeName, string> = {
  finished: 'finished',
  skipped: 'skipped',
  requeued: 'requeued',
  dropped: 'dropped',
  deadLettered: 'dead-lettered',
};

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

export function describeOutbox({ due, oldestMs, refused, stale }: OutboxStatus): string {
  if (stale) return 'its rows cannot be counted';
  const oldest = due > 0 ? `, the oldest for ${roughly(oldestMs)}` : '';
  return `${due.toLocaleString('en')} due${oldest}, ${refused.toLocaleString('en')} refused`;
}
