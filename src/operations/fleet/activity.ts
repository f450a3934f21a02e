import { type Activity, type Outcomes, outcomesFrom } from '../../control/fleet/activity.js';
import type { ReaderStatus } from '../../reader-status.js';

/** One reader over its live instances. */
export interface FleetActivity {
  outcomes: Outcomes;
  /** The commonest reason for each, on the instance that has the most of it. */
  reasons: NonNullable<ReaderStatus['reasons']>;
  /** The greatest of any instance. Absent if none is handling messages, or says so. */
  lagMs?: number;
  /** The least of any instance. Absent unless all say. */
  idleMs?: number;
  lastError?: ReaderStatus['lastError'];
}

type Part = Activity & { status: ReaderStatus };

export function sumActivity(live: Part[]): FleetActivity {
  const parts = live.map(({ status, outcomes }) => ({
    status,
    outcomes: outcomesFrom((name) => outcomes?.[name] ?? 0),
  }));
  const reasonFor = (name: keyof FleetActivity['reasons']): string | undefined =>
    parts
      .filter(({ status, outcomes }) => outcomes[name] > 0 && status.reasons?.[name])
      .sort((a, b) => b.outcomes[name] - a.outcomes[name])[0]?.status.reasons?.[name];
  const lags = live.flatMap(({ status }) => status.lagMs ?? []);
  const idle = live.flatMap(({ idleMs }) => idleMs ?? []);
  return {
    outcomes: outcomesFrom((name) => parts.reduce((sum, { outcomes }) => sum + outcomes[name], 0)),
    reasons: {
      deadLettered: reasonFor('deadLettered'),
      dropped: reasonFor('dropped'),
      failed: reasonFor('failed'),
    },
    lagMs: lags.length > 0 ? Math.max(...lags) : undefined,
    idleMs: idle.length > 0 && idle.length === live.length ? Math.min(...idle) : undefined,
    lastError: live.flatMap(({ status }) => status.lastError ?? []).sort((a, b) => b.at - a.at)[0],
  };
}
