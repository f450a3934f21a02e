import type { VNode } from 'preact';
import type { FleetReader } from '../../../operations/fleet/fleet.js';
import {
  describeForecast,
  describeMoves,
  type ShareName,
  sharesOf,
} from '../../../operations/diagnosis/wording.js';
import { roughly } from '../../../operations/phrases.js';
import { useOverview } from '../server.js';
import type { Level } from './layout.js';

const LEVELS: Record<ShareName, Level> = {
  finished: 'fine',
  skipped: 'quiet',
  duplicates: 'quiet',
  superseded: 'quiet',
  requeued: 'notice',
  dropped: 'stuck',
  deadLettered: 'stuck',
};
const REASONS = { deadLettered: 'Dead-lettered', dropped: 'Dropped', failed: 'Failed' };

/** How a reader's recent messages ended. */
export function Shares({ reader: { outcomes, reasons } }: { reader: FleetReader }): VNode {
  const shares = sharesOf(outcomes);
  if (shares.length === 0) return <small>{describeMoves(outcomes) || 'No recent messages'}</small>;
  return (
    <div>
      {shares.map(({ text }) => text).join(', ')}
      <div class="shares" aria-hidden="true">
        {shares.map(({ name, share }) => (
          <span class={LEVELS[name]} style={{ flexGrow: share }} />
        ))}
      </div>
      {outcomes.moved > 0 && <small>{describeMoves(outcomes)}</small>}
      {Object.entries(REASONS).map(([name, label]) => {
        const reason = reasons[name as keyof typeof REASONS];
        return (
          reason && (
            <small>
              {label}: {reason}
            </small>
          )
        );
      })}
    </div>
  );
}

/** Where a channel's backlog is heading, and how old its messages are. */
export function Backlog({ id }: { id: string }): VNode | null {
  const { channels, fleet } = useOverview();
  const forecast = channels.find((channel) => channel.id === id)?.forecast;
  const lagMs = fleet?.readers.find((reader) => reader.id === id)?.lagMs;
  if (!forecast) return null;
  return (
    <>
      {describeForecast(forecast)}
      {lagMs !== undefined && <small>{roughly(lagMs)} behind</small>}
    </>
  );
}

export function Activity({ reader }: { reader: FleetReader }): VNode {
  const row = useOverview().channels.find(({ id }) => id === reader.id);
  return (
    <dl class="card activity" aria-label="Activity">
      <div>
        <dt>Recent outcomes</dt>
        <dd>
          <Shares reader={reader} />
        </dd>
      </div>
      <div>
        <dt>Age of the messages being handled</dt>
        <dd>{reader.lagMs === undefined ? '–' : roughly(reader.lagMs)}</dd>
      </div>
      <div>
        <dt>Backlog</dt>
        <dd>{row?.forecast ? describeForecast(row.forecast) : '–'}</dd>
      </div>
    </dl>
  );
}
