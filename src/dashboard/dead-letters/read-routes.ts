// Reading is for admins only: it shows bodies, and holds letters in flight. It ends when its request does.
import { exportDeadLetters } from '../../operations/dead-letters/export.js';
import { LetterSet } from '../../operations/dead-letters/letter-set.js';
import { NewestLetters } from '../../operations/dead-letters/list.js';
import { scanDeadLetters } from '../../operations/dead-letters/scan/scan.js';
import { excerptOf, Summary } from '../../operations/dead-letters/summary.js';
import type { HttpRequest } from '../../server/daemon/http/http-request.js';
import { JSON_HEADERS, type Routes } from '../../server/daemon/http/router.js';
import type { Job } from './jobs.js';
import { choiceOf, readDeadRequest, type DeadContext } from './request.js';
import type { Listing } from './views.js';

const SHOWN_LETTERS = 50;
const SHOWN_GROUPS = 50;
/** Well under the 60 s for which proxies wait by default. */
const KEEP_ALIVE_MS = 10_000;

export function readRoutes(context: DeadContext): Routes {
  return {
    'POST /ui/dead/list': (request) => list(context, request),
    'GET /ui/dead/export': (request) => download(context, request),
  };
}

async function list(context: DeadContext, request: HttpRequest): Promise<object | undefined> {
  const { cluster, nsq, jobs, sets } = context;
  const { response } = request;
  const asked = await readDeadRequest(context, request);
  const { about, queues, unanswered, selection } = asked;
  const [summary, newest, found] = [new Summary(), new NewestLetters(SHOWN_LETTERS), new LetterSet()];
  const at = new Date().toISOString();
  const job = jobs.start({ ...about, action: 'list' }, async (options) => {
    const { value, failures } = await scanDeadLetters(
      cluster,
      queues,
      { ...options, selection, nsq },
      { read: (letter) => [summary, newest, found].forEach((into) => into.add(letter)) },
    );
    return { value, failures: [...unanswered, ...failures] };
  });
  // JSON may start with spaces.
  const keepAlive = setInterval(() => {
    if (!response.headersSent) response.writeHead(200, JSON_HEADERS);
    response.write(' ');
  }, KEEP_ALIVE_MS);
  await whileWanted(job, request);
  clearInterval(keepAlive);

  const { examined, matched, state, note } = job.view;
  const { groups } = summary;
  const listing: Listing = {
    letterSet: { ...choiceOf(asked), shown: sets.keep(about.reader, found) },
    total: about.total,
    ...{ at, examined, matched, stopped: state === 'stopped' },
    groups: groups.slice(0, SHOWN_GROUPS),
    kinds: groups.length,
    letters: newest.letters.map(excerptOf),
  };
  const answer = { ...listing, message: note ? `WARNING: ${note.replace(/\.$/, '')}` : '' };
  return response.headersSent ? void response.end(JSON.stringify(answer)) : answer;
}

async function download(context: DeadContext, request: HttpRequest): Promise<void> {
  const { cluster, nsq, jobs, access, sets } = context;
  const { response } = request;
  access.requireAdmin(request.incoming);
  const asked = await readDeadRequest(context, request, 'query');
  const { about, queues, unanswered, selection, topic, channel } = asked;
  const written = new LetterSet();
  let finished = false;
  const job = jobs.start({ ...about, action: 'export' }, async (options) => {
    const { value, failures } = await exportDeadLetters(cluster, queues, response, {
      ...{ ...options, selection, nsq },
      onMatch: (letter) => written.add(letter),
    });
    if (value.unwritten) throw value.unwritten;
    finished = failures.length === 0 && !options.signal?.aborted;
    if (finished) job.view.letterSet = { ...choiceOf(asked), shown: sets.keep(about.reader, written) };
    return { value, failures: [...unanswered, ...failures] };
  });
  response.writeHead(200, {
    'Content-Type': 'application/x-ndjson',
    'Content-Disposition': `attachment; filename="${topic}.${channel}.dead${unanswered.length > 0 ? '.partial' : ''}.jsonl"`,
  });
  response.flushHeaders();
  await whileWanted(job, request);
  // A download that breaks off is not taken for a whole one.
  if (finished) response.end();
  else response.destroy();
}

function whileWanted(job: Job, { response }: HttpRequest): Promise<void> {
  if (response.closed) job.stop();
  response.once('close', job.stop);
  return job.ended;
}
