import { z } from 'zod';
import type { Cluster } from '../../operations/cluster.js';
import { countLetters, findDeadQueues, type DeadQueue } from '../../operations/dead-letters/queue.js';
import type { TapOptions } from '../../operations/dead-letters/scan/tap.js';
import {
  checkSelection,
  describeSelection,
  parseRange,
  type Selection,
} from '../../operations/dead-letters/selection.js';
import type { Failure } from '../../operations/report.js';
import { nameSchema } from '../../protocol/names.js';
import type { HttpRequest } from '../../server/daemon/http/http-request.js';
import type { Access } from '../access.js';
import type { Audit } from '../audit.js';
import { LABELS } from '../labels.js';
import { checkForm, readForm } from '../requests.js';
import type { ShownLetters } from './shown-letters.js';
import type { Jobs } from './jobs.js';
import type { Choice, JobView } from './views.js';

export interface DeadContext {
  cluster: Cluster;
  nsq: TapOptions['nsq'];
  access: Access;
  audit: Audit;
  jobs: Jobs;
  sets: ShownLetters;
}

const text = (most: number): z.ZodOptional<z.ZodString> => z.string().max(most).optional();
const requestSchema = z.object({
  topic: nameSchema,
  channel: nameSchema,
  ...{
    match: text(1000),
    kind: text(16_384),
    since: text(64),
    until: text(64),
    id: text(64),
    node: text(300),
    shown: text(64),
  },
  perSecond: z.coerce.number('which is not a number.').min(1, 'which is below 1.').optional(),
  reason: text(500),
});

export interface DeadRequest extends z.output<typeof requestSchema> {
  selection: Selection;
  queues: DeadQueue[];
  /** The daemons that did not say whether they have any letters. */
  unanswered: Failure[];
  about: Pick<JobView, 'reader' | 'by' | 'which' | 'total'>;
}

/** Reads which letters a request is about. A download or an upload says so in its query, and others in JSON. */
export async function readDeadRequest(
  { cluster, audit, sets }: DeadContext,
  request: HttpRequest,
  source: 'body' | 'query' = 'body',
): Promise<DeadRequest> {
  const given =
    source === 'body'
      ? await readForm(request, requestSchema)
      : checkForm(requestSchema, Object.fromEntries(new URLSearchParams(request.search)));
  const { topic, channel, kind, shown } = given;
  const [match, id] = [given.match, given.id].map((text) => text?.trim());
  const reader = `${topic}/${channel}`;
  const selection = checkSelection({
    match: match === undefined ? undefined : [match],
    ids: id === undefined ? undefined : [id],
    kind,
    ...parseRange(given, { since: `"${LABELS.since}"`, until: `"${LABELS.until}"` }),
    only: shown === undefined ? undefined : sets.find(reader, shown),
  });
  const { value, failures: unanswered } = await findDeadQueues(cluster, reader);
  const queues = value.filter(({ node }) => given.node === undefined || node.address === given.node);
  const by = audit.actorOf(request.incoming);
  const about = { reader, by, which: describeSelection(selection), total: countLetters(queues) };
  return { ...given, match, id, selection, queues, unanswered, about };
}

/** The request's choice, with any relative time fixed. */
export function choiceOf({ match, kind, id, selection: { since, until } }: DeadRequest): Choice {
  const iso = (ms?: number): string | undefined => (ms === undefined ? ms : new Date(ms).toISOString());
  return { match, kind, id, since: iso(since), until: iso(until) };
}
