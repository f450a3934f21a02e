// Replays and purges are jobs, which go on after their request has been answered.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { purgeDeadLetters } from '../../operations/dead-letters/purge.js';
import { checkExport, replayExport } from '../../operations/dead-letters/replay/replay-file.js';
import { replayDeadLetters } from '../../operations/dead-letters/replay/replay.js';
import { describeLetters } from '../../operations/dead-letters/selection.js';
import { historyDetail } from '../../operations/report.js';
import type { HttpRequest } from '../../server/daemon/http/http-request.js';
import type { Routes } from '../../server/daemon/http/router.js';
import type { Work } from './jobs.js';
import { choiceOf, readDeadRequest, type DeadContext, type DeadRequest } from './request.js';
import type { JobView } from './views.js';

const MAX_FILE_MIB = 16;
/** A job that is over within this time is answered with its outcome. */
const QUICK_MS = 500;

export function changeRoutes(context: DeadContext): Routes {
  const { cluster, nsq, jobs, audit } = context;

  async function start(
    { incoming }: HttpRequest,
    asked: DeadRequest,
    action: 'replay' | 'purge',
    work: Work,
  ): Promise<JobView> {
    const { about, topic, channel, perSecond: rate, reason, unanswered, shown } = asked;
    const letterSet = shown === undefined ? undefined : { ...choiceOf(asked), shown };
    const job = jobs.start(
      { ...about, action, rate, letterSet, chosen: asked.selection.only?.size },
      async (options) => {
        const { value, failures: unfinished } = await work(options);
        const failures = [...unanswered, ...unfinished];
        const detail = historyDetail(failures, `${describeLetters(value.matched)} ${about.which}`.trim());
        if (value.matched > 0) await audit.remember(incoming, { action, name: about.reader, detail, reason });
        return { value, failures };
      },
    );
    if (about.total > 0) audit.record(incoming, { action: `${action}_dead_letters`, topic, channel });
    await Promise.race([job.ended, sleep(QUICK_MS, undefined, { ref: false })]);
    return job.view;
  }

  return {
    async 'POST /ui/dead/replay'(request) {
      const asked = await readDeadRequest(context, request);
      const { queues, selection, perSecond: rate, id, node } = asked;
      const limit = id !== undefined && node !== undefined ? 1 : undefined;
      return start(request, asked, 'replay', (options) =>
        replayDeadLetters(cluster, queues, { ...options, selection, rate, limit, nsq }),
      );
    },
    async 'POST /ui/dead/replay-file'(request) {
      const tooBig = `The file is over ${MAX_FILE_MIB} MiB. Use "queuereader dead replay --from".`;
      const bytes = await request.body(MAX_FILE_MIB * 2 ** 20, tooBig);
      const asked = await readDeadRequest(context, request, 'query');
      const { about, perSecond: rate } = asked;
      const file = (): Readable => Readable.from([bytes]);
      const { matched: total } = await checkExport(file, about.reader, {});
      const fromFile = { ...asked, unanswered: [], about: { ...about, total, which: 'from a file' } };
      return start(request, fromFile, 'replay', (options) =>
        replayExport(cluster, file, about.reader, { ...options, rate, nsq }),
      );
    },
    async 'POST /ui/dead/purge'(request) {
      const asked = await readDeadRequest(context, request);
      const { queues, selection } = asked;
      return start(request, asked, 'purge', (options) =>
        purgeDeadLetters(cluster, queues, { ...options, selection, nsq }),
      );
    },
  };
}
