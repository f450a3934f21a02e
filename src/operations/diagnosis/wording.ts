// Phrases that `status` and the dashboard's pages share, so this imports nothing of Node's.
import type { Outcomes } from '../../control/fleet/activity.js';
import { OUTCOME_NAMES, type OutcomeName } from '../../reader-status.js';
import type { OutboxStatus } from '../../outbox-status.js';
import { percent, roughly } from '../phrases.js';
import type { Forecast } from './snapshot.js';

export type ShareName = OutcomeName | 'duplicates' | 'superseded';

const OUTCOME_WORDS: Record<ShareName, string> = {
  finished: 'finished',
  skipped: 'skipped',
  duplicates: 'duplicates',
  superseded: 'superseded',
  requeued: 'requeued',
  dropped: 'dropped',
  deadLettered: 'dead-lettered',
};

/** The outcomes that occurred, the commonest first. Duplicates and superseded messages are told apart from other skipped ones. */
export function sharesOf(outcomes: Outcomes): { name: ShareName; share: number; text: string }[] {
  const total = OUTCOME_NAMES.reduce((sum, name) => sum + outcomes[name], 0);
  const counts = { ...outcomes, skipped: outcomes.skipped - outcomes.duplicates - outcomes.superseded };
  return (Object.keys(OUTCOME_WORDS) as ShareName[])
    .filter((name) => counts[name] > 0)
    .map((name) => ({ name, share: counts[name] / total }))
    .sort((a, b) => b.share - a.share)
    .map(({ name, share }) => ({ name, share, text: `${percent(share)} ${OUTCOME_WORDS[name]}` }));
}

/** Empty unless messages were moved lately. A move is no outcome, so it has no share. */
export function describeMoves({ moved }: Outcomes): string {
  return moved > 0 ? `${moved.toLocaleString('en')} moved to lanes` : '';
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
