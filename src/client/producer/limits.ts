import type { Batch } from './send-queue.js';
import type { NamedLimits } from './refusal.js';

const MIB = 1024 * 1024;
/** nsqd's defaults for --max-msg-size and --max-req-timeout. */
export const DEFAULT_LIMITS = { messageSize: MIB, delay: 3_600_000 };
const MAX_FORBIDDEN_TOPICS = 1000;

/** What nsqd is likely to take. It announces no limits, so these are its defaults until it shows otherwise. */
export class Limits {
  batchSize = MIB;
  private messageSize = DEFAULT_LIMITS.messageSize;
  private delay = DEFAULT_LIMITS.delay;
  private readonly forbidden = new Set<string>();

  doubts(batch: Batch): boolean {
    const { delay, topic } = batch.publications[0]!;
    return delay > this.delay || this.forbidden.has(topic) || this.isTooBig(batch);
  }

  accepted(batch: Batch): void {
    const { delay, topic } = batch.publications[0]!;
    if (delay > this.delay) this.delay = Infinity;
    if (this.isTooBig(batch)) this.messageSize = Infinity;
    this.forbidden.delete(topic);
  }

  refused({ maxSize, maxDelay, forbidden }: NamedLimits): void {
    if (maxSize < Infinity) this.messageSize = maxSize;
    if (maxDelay < Infinity) this.delay = maxDelay;
    if (forbidden && this.forbidden.size < MAX_FORBIDDEN_TOPICS) this.forbidden.add(forbidden);
  }

  private isTooBig({ publications, size }: Batch): boolean {
    return size > this.messageSize && publications.some((one) => one.size > this.messageSize);
  }
}
