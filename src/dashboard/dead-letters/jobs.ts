import { randomUUID } from 'node:crypto';
import { messageOf } from '../../errors.js';
import type { ReplayOptions } from '../../operations/dead-letters/replay/replay.js';
import type { ScanResult } from '../../operations/dead-letters/scan/scan.js';
import { describeFailures, type Report } from '../../operations/report.js';
import { HttpError } from '../../server/daemon/http/http-request.js';
import type { JobView } from './views.js';

const MAX_UNFINISHED = 16;
const MAX_FINISHED = 100;

/** `left` is a sentence on what it did not do. */
export type Work = (
  options: Pick<ReplayOptions, 'signal' | 'onProgress' | 'onWait'>,
) => Promise<Report<ScanResult & { left?: string }>>;

export interface Job {
  view: JobView;
  /** Never rejects. */
  ended: Promise<void>;
  stop: () => void;
}

/**
 * The work on dead letters that this process does, whichever page asked for it. One scan holds letters that
 * another would miss, so a reader's jobs take turns.
 */
export class Jobs {
  private all: Job[] = [];

  get views(): JobView[] {
    return this.all.map(({ view }) => view);
  }

  start(
    about: Pick<JobView, 'reader' | 'action' | 'by' | 'which' | 'rate' | 'total' | 'letterSet' | 'chosen'>,
    work: Work,
  ): Job {
    const unfinished = this.all.filter(({ view }) => view.endedAt === undefined);
    const before = unfinished.filter(({ view }) => view.reader === about.reader);
    const change = before.find(({ view }) => isChange(view))?.view;
    if (change) {
      throw new HttpError(409, `A ${change.action} of these letters is under way. Wait for it, or stop it.`);
    }
    if (unfinished.length >= MAX_UNFINISHED)
      throw new HttpError(429, 'Too much work on dead letters is waiting.');
    // A listing would be out of date as soon as it was made.
    if (isChange(about)) for (const job of before) if (job.view.action === 'list') job.stop();

    const earlier =
      about.letterSet && this.views.find(({ letterSet }) => letterSet?.shown === about.letterSet?.shown);
    const chosen = earlier?.chosen === undefined ? about.chosen : earlier.chosen - earlier.matched;
    if (earlier) earlier.letterSet = undefined;

    const view: JobView = { ...about, chosen, id: randomUUID(), state: 'queued', examined: 0, matched: 0 };
    const stopper = new AbortController();
    const ended = Promise.all(before.map((job) => job.ended)).then(() =>
      this.run(view, work, stopper.signal),
    );
    const job = { view, ended, stop: () => stopper.abort() };
    this.all.push(job);
    return job;
  }

  /** Resolves once the job has handed back its letters, or at once if it has not had its turn. */
  async stop(id: string): Promise<void> {
    const job = this.all.find(({ view }) => view.id === id);
    if (!job) throw new HttpError(404, 'This dashboard has no such job. It may have been restarted.');
    job.stop();
    if (job.view.state !== 'queued') await job.ended;
  }

  /** Forgets a job that has ended. */
  dismiss(id: string): void {
    this.all = this.all.filter(({ view }) => view.id !== id || view.endedAt === undefined);
  }

  async close(): Promise<void> {
    for (const job of this.all) job.stop();
    await Promise.all(this.all.map((job) => job.ended));
  }

  private async run(view: JobView, work: Work, signal: AbortSignal): Promise<void> {
    view.state = 'running';
    try {
      signal.throwIfAborted();
      const { value, failures } = await work({
        signal,
        onProgress: ({ examined, matched }) => Object.assign(view, { examined, matched }),
        onWait: (why) => (view.note = why),
      });
      const { examined, matched, missing, left } = value;
      const faults = [
        failures.length > 0 && `${describeFailures(failures).replace(/\.$/, '')}.`,
        missing.length > 0 && !signal.aborted && `${missing.join(', ')} is not among the letters.`,
      ].filter(Boolean);
      const note = [...faults, left && `Not replayed: ${left}.`].filter(Boolean).join(' ') || undefined;
      Object.assign(view, { examined, matched, note });
      view.state = faults.length > 0 ? 'incomplete' : signal.aborted ? 'stopped' : 'done';
    } catch (error) {
      view.state = signal.aborted ? 'stopped' : 'incomplete';
      view.note = signal.aborted ? undefined : messageOf(error);
    }
    view.endedAt = Date.now();
    this.forgetOld();
  }

  /** A listing has no result of its own. Others stay until they are dismissed, or are too many. */
  private forgetOld(): void {
    const kept = this.all.filter(({ view }) => view.action !== 'list' || view.endedAt === undefined);
    const oldest = kept.filter(({ view }) => view.endedAt !== undefined).slice(0, -MAX_FINISHED);
    this.all = kept.filter((job) => !oldest.includes(job));
  }
}

function isChange({ action }: Pick<JobView, 'action'>): boolean {
  return action === 'replay' || action === 'purge';
}
