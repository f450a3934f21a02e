import type { NsqdError } from '../errors.js';
import type { Batch } from './send-queue.js';
import type { Publication } from './publication.js';

/** A limit that the refusal doesn't name is Infinity. */
export interface NamedLimits {
  maxSize: number;
  maxDelay: number;
  /** A topic that AUTH doesn't grant. */
  forbidden: string | undefined;
}

export type Judgement =
  /** These would be refused again, whether they were in the batch or still wait. */
  | { blame: 'messages'; matches: (publication: Publication) => boolean; named?: NamedLimits }
  /** Another node may take them. */
  | { blame: 'node' }
  | { blame: 'batchSize'; limit: number }
  /** nsqd doesn't say which. */
  | { blame: 'oneOfThem' }
  /** Part of the batch may be stored. */
  | { blame: 'unknown' };

/** What an error frame says of a batch. Each refusal costs a connection, so one settles as much as it can. */
export function judgeRefusal({ publications, size }: Batch, refusal: NsqdError): Judgement {
  const { nsqdCode, frame } = refusal;
  const isBatch = publications.length > 1;
  if (isBatch && nsqdCode === 'E_MPUB_FAILED' && !frame.endsWith('exiting')) return { blame: 'unknown' };
  if (refusal.retryable) return { blame: 'node' };

  const limitIn = (pattern: RegExp): number => Number(pattern.exec(frame)?.[1] ?? Infinity);
  const maxSize = limitIn(/message too big \d+ > (\d+)/);
  const maxDelay = limitIn(/timeout \d+ out of range 0-(\d+)/);
  const forbidden = nsqdCode === 'E_UNAUTHORIZED' ? publications[0]!.topic : undefined;
  const matches = (one: Publication): boolean =>
    one.size > maxSize || one.delay > maxDelay || one.topic === forbidden;
  if (publications.some(matches))
    return { blame: 'messages', matches, named: { maxSize, maxDelay, forbidden } };

  if (isBatch && (nsqdCode === 'E_BAD_BODY' || nsqdCode === 'E_BAD_MESSAGE')) {
    const limit = limitIn(/body too big \d+ > (\d+)/);
    return limit < size ? { blame: 'batchSize', limit } : { blame: 'oneOfThem' };
  }
  const refused = new Set(publications);
  return { blame: 'messages', matches: (one) => refused.has(one) };
}
