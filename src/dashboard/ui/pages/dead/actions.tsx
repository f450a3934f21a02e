import type { ComponentChildren } from 'preact';
import type { Excerpt } from '../../../../operations/dead-letters/summary.js';
import type { JobView, ShownChoice } from '../../../dead-letters/views.js';
import { plural } from '../../format.js';
import { filled, query } from '../../navigation.js';
import { ask, perform, type Done } from '../../parts/dialog.js';
import { Field, ReasonField } from '../../parts/fields.js';
import { Banner } from '../../parts/layout.js';
import { call, refresh, urlOf } from '../../server.js';
import { achievement, isUnfinished } from './job-text.js';

export type Reader = { topic: string; channel: string };

/** The letters of a listing or a job. No act takes any other. */
export interface Target {
  reader: Reader;
  count: number;
  letterSet: ShownChoice;
}

function rateField(rate?: number): ComponentChildren {
  return (
    <Field name="perSecond" type="number" min={1} placeholder="No limit" defaultValue={rate?.toString()} />
  );
}

/** `rate` is that of a replay which this one goes on with. */
export function askReplay({ reader, count, letterSet }: Target, rate?: number): void {
  ask({
    title: `Replay ${plural(count, 'dead letter')}?`,
    body: (
      <>
        <p>
          Only {reader.topic}/{reader.channel} gets them, as new messages. Letters that have arrived since
          they were read stay. Those that fail again come back here. The replay goes on if you close this
          page.
        </p>
        {rateField(rate)}
        <ReasonField />
      </>
    ),
    confirm: 'Replay',
    run: (fields) => start('replay', { ...reader, ...letterSet, ...filled(fields) }),
  });
}

export function askReplayFile(reader: Reader): void {
  ask({
    title: 'Replay a file?',
    body: (
      <>
        <p>Every line is checked before any is replayed. The letters in the queue stay as they are.</p>
        <label>
          An export, which you may have mended
          <input name="file" type="file" required />
        </label>
        {rateField()}
        <ReasonField />
      </>
    ),
    confirm: 'Replay',
    run: ({ file, ...fields }) => start(`replay-file?${query({ ...reader, ...fields })}`, new Blob([file!])),
  });
}

export function replayOne(reader: Reader, { id, node }: Excerpt): void {
  perform(start('replay', { ...reader, id, node }));
}

/** `lastExport` is the reader's latest export that can be purged. */
export function askPurge({ reader, count, letterSet }: Target, lastExport?: JobView): void {
  const isExport = lastExport?.letterSet?.shown === letterSet.shown;
  ask({
    title: `Purge ${plural(count, 'dead letter')}?`,
    body: (
      <>
        <p>
          This discards the letters of {reader.topic}/{reader.channel} that{' '}
          {isExport ? 'the export holds' : 'were counted on this page'}, and none that arrived later. It can't
          be undone, so {isExport ? 'check that the file was saved' : 'export them first to keep a copy'}.
        </p>
        {lastExport && !isExport && (
          <Banner level="notice">
            Some may have no copy: the last export holds {plural(lastExport.matched, 'letter')}. To purge
            exactly those, use its own button.
          </Banner>
        )}
        <ReasonField />
      </>
    ),
    confirm: 'Purge',
    danger: true,
    irreversible: true,
    run: (fields) => start('purge', { ...reader, ...letterSet, ...filled(fields) }),
  });
}

export function download({ reader, letterSet }: Target): void {
  const href = urlOf(`ui/dead/export?${query({ ...reader, ...letterSet })}`);
  Object.assign(document.createElement('a'), { href, download: '' }).click();
  refresh();
}

async function start(route: string, body: object): Promise<Done> {
  const job = await call<JobView>('POST', `ui/dead/${route}`, body);
  if (isUnfinished(job)) return { done: `The ${job.action} has started.` };
  return { done: `${achievement(job)}.`, message: job.note };
}
