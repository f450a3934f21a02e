import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../../client/consumer/message.js';
import type { Cluster } from '../../cluster.js';
import { IdSet } from './id-set.js';
import { recount, type DeadQueue } from '../queue.js';
import { MAX_DEFERRAL_MS, DeferredBatch } from './deferred-batch.js';

/** After this long with only known letters, nsqd is asked what is left. */
const STALL_MS = 1000;
const MAX_STALLS = 20;
/** Letters go back in deferred batches once the repeats are this many more than twice the letters seen. */
const EXTRA_REPEATS = 5000;
const POLL_MS = 25;
/** Go nsqd's timers can be seconds late. */
const MAX_DEFERRED_WAIT_MS = MAX_DEFERRAL_MS + 10_000;

/**
 * One trip through a node's queue, which may be refilling, as it does when replayed letters fail again. nsqd has
 * no cursor and keeps no order, so the trip is over when it has seen as many letters as there were at the start.
 */
export class Pass {
  /** The letters that were seen and left in the queue. */
  private readonly kept: IdSet;
  private seen = 0;
  private repeats = 0;
  /** Checks with nsqd and repeats since the last new letter. `at` is when the next check is due. */
  private stall: { at: number | undefined; count: number; repeats: number } | undefined;
  private batch: DeferredBatch | undefined;

  private constructor(
    private readonly cluster: Cluster,
    readonly queue: DeadQueue,
    private readonly startedAt: number,
    /** Nothing arrived between the count and `startedAt`. Otherwise a few more than the count are due. */
    private readonly exact: boolean,
  ) {
    this.kept = new IdSet(queue.count);
  }

  static async start(cluster: Cluster, stale: DeadQueue): Promise<Pass> {
    const queue = await recount(cluster, stale);
    const startedAt = await cluster.http.now(queue.node.address);
    return new Pass(cluster, queue, startedAt, (await recount(cluster, queue)).count === queue.count);
  }

  get over(): boolean {
    return this.exact && this.seen >= this.queue.count;
  }

  /** Whether the scan should stop taking letters, and call `hasMore`. */
  get due(): boolean {
    if (this.batch) return this.batch.over;
    return this.mostlyRepeats || performance.now() > (this.stall?.at ?? Infinity);
  }

  private get mostlyRepeats(): boolean {
    return this.repeats > 2 * this.seen + EXTRA_REPEATS && this.seen < this.queue.count;
  }

  /** Whether this letter was there at the start, and has not been seen. Any other is requeued. */
  admit(message: Message): boolean {
    const { id } = message;
    if (!this.kept.has(id)) {
      if (message.timestampMs <= this.startedAt) return true;
      this.kept.add(id);
    }
    this.repeats += 1;
    this.stall ??= { at: undefined, count: 0, repeats: 0 };
    this.stall.at ??= performance.now() + STALL_MS;
    this.stall.repeats += 1;
    this.handBack(message);
    return false;
  }

  /** Counts a letter that leaves the queue. */
  take(): void {
    this.seen += 1;
    this.stall = undefined;
  }

  /** Counts a letter, and hands it back. */
  putBack(message: Message): void {
    this.take();
    this.kept.add(message.id);
    this.handBack(message);
  }

  /** Whether there is more to wait for. Call this only while no letter is in flight. */
  async hasMore(signal: AbortSignal | undefined): Promise<boolean> {
    if (this.over || (this.seen >= this.queue.count && !this.batch)) return false;
    const { count, held, inMemory } = await this.awaitDeferred(signal);
    const unseen = count - this.kept.size;
    if (unseen <= 0 || signal?.aborted) return false;
    const stall = (this.stall ??= { at: undefined, count: 0, repeats: 0 });
    stall.at = undefined;
    stall.count += 1;
    if (this.seen < this.queue.count && unseen <= held) {
      const why = 'as after a command that was killed. Try again after its message timeout (60s by default)';
      throw new Error(`has dead letters in flight to another client (${held}), ${why}`);
    }
    // The bundled nsqd can deliver every known letter again before the next new one.
    if (stall.count >= MAX_STALLS && (stall.repeats === 0 || stall.repeats > 2 * this.kept.size)) {
      throw new Error(`did not deliver ${unseen} of its dead letters. Try again in a minute`);
    }
    if (this.seen >= this.queue.count) this.batch = undefined;
    else
      this.batch =
        this.batch?.next(inMemory) ?? (this.mostlyRepeats ? new DeferredBatch(inMemory) : undefined);
    return true;
  }

  private handBack(message: Message): void {
    if (this.batch) this.batch.handBack(message);
    else message.requeue(0);
  }

  /** Deferred letters belong to the current batch, or to the last batch of an earlier scan. */
  private async awaitDeferred(signal: AbortSignal | undefined): Promise<DeadQueue> {
    const deadline = performance.now() + MAX_DEFERRED_WAIT_MS;
    for (;;) {
      const queue = await recount(this.cluster, this.queue);
      if (queue.deferred === 0 || signal?.aborted || performance.now() > deadline) return queue;
      await sleep(POLL_MS);
    }
  }
}
