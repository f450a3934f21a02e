import type { VNode } from 'preact';
import type { JobView } from '../../../dead-letters/views.js';
import { facts, number, span } from '../../format.js';
import { QueueLink } from '../../parts/columns.js';
import { perform, showError } from '../../parts/dialog.js';
import { Action, Badge, type Level } from '../../parts/layout.js';
import { call, refresh, useOverview, usePolled } from '../../server.js';
import { askPurge, askReplay } from './actions.js';
import { achievement, isUnfinished, VERBS } from './job-text.js';

const STATES: Record<JobView['state'], [Level, string?]> = {
  queued: ['quiet', 'Queued'],
  running: ['notice'],
  done: ['fine', 'Done'],
  stopped: ['quiet', 'Stopped'],
  incomplete: ['stuck', 'Incomplete'],
};

/** The newest first, and undefined until the server has said. */
export function useJobs(): JobView[] | undefined {
  return usePolled<{ jobs: JobView[] }>('ui/dead/jobs').value?.jobs.toReversed();
}

export function JobCard({ job, named }: { job: JobView; named?: boolean }): VNode {
  const { at } = useOverview();
  const { id, action, examined, total, endedAt, rate } = job;
  const [doing] = VERBS[action];
  const [level, state = doing] = STATES[job.state];
  const stop = (): void => perform(call('POST', 'ui/dead/stop', { id }).then(() => ({ done: 'Stopped.' })));
  const dismiss = (): void => void call('POST', 'ui/dead/dismiss', { id }).then(refresh, showError);
  const [topic = '', channel = ''] = job.reader.split('/');
  const { letterSet, matched, chosen = 0 } = job;
  const target = letterSet && { reader: { topic, channel }, letterSet };
  return (
    <section class="card job" aria-label={doing}>
      <div>
        <h2>
          <Badge level={level}>{state}</Badge> {named && <QueueLink section="dead" id={job.reader} />}{' '}
          {achievement(job)} {job.which}
        </h2>
        <small>
          {facts(
            isUnfinished(job) && `${number(examined)} of ${number(total)} read`,
            rate !== undefined && `${number(rate)} a second`,
            `started by ${job.by}`,
            endedAt !== undefined && `ended ${span(at - endedAt)} ago`,
          )}
        </small>
      </div>
      <div class="actions">
        {target && action === 'export' && matched > 0 && (
          <Action kind="danger" onClick={() => askPurge({ ...target, count: matched }, job)}>
            Purge these {number(matched)}
          </Action>
        )}
        {target && action === 'replay' && !isUnfinished(job) && job.state !== 'done' && matched < chosen && (
          <Action onClick={() => askReplay({ ...target, count: chosen - matched }, rate)}>Resume</Action>
        )}
        {isUnfinished(job) ? (
          <Action onClick={stop}>Stop</Action>
        ) : (
          <Action onClick={dismiss}>Dismiss</Action>
        )}
      </div>
      {isUnfinished(job) && <progress max={total} value={examined} aria-label="Letters read" />}
      {job.note && <p>{job.note}</p>}
    </section>
  );
}
