import type { Message } from '../../../client/consumer/message.js';

/** A batch takes twice what nsqd has in memory, and this much more. */
const MORE_LETTERS = 30_000;
const MORE_BYTES = 32 * 1024 * 1024;
const MIN_MS = 250;
export const MAX_DEFERRAL_MS = 20_000;

/**
 * Letters that go back to their queue all at one moment.
 *
 * Go nsqd puts a letter that is handed back in its memory queue, and delivers from there a hundred times as fast
 * as from disk, so a scan would mostly get the letters that it had just seen. While letters are deferred the memory queue
 * stays empty, and when they return together most of them overflow to the end of the disk queue.
 */
export class DeferredBatch {
  private letters = 0;
  private bytes = 0;
  private startedAt: number | undefined;
  private filledIn: number | undefined;

  constructor(
    private readonly inMemory: number,
    private readonly length = 2 * MIN_MS,
  ) {}

  get over(): boolean {
    return this.filledIn !== undefined || this.elapsed >= this.length;
  }

  handBack(message: Message): void {
    this.startedAt ??= performance.now();
    message.requeue(Math.max(0, this.length - this.elapsed));
    const more = ++this.letters - 2 * this.inMemory;
    if (more > 0) this.bytes += message.body.length;
    if (more >= MORE_LETTERS || this.bytes >= MORE_BYTES) this.filledIn ??= this.elapsed;
  }

  /** The next batch is deferred for about as long as it will take to fill. */
  next(inMemory: number): DeferredBatch {
    const share = this.letters / (2 * this.inMemory + MORE_LETTERS);
    const length = this.filledIn ?? this.length / Math.max(share, 0.5);
    return new DeferredBatch(inMemory, Math.min(Math.max(length, MIN_MS), MAX_DEFERRAL_MS));
  }

  private get elapsed(): number {
    return this.startedAt === undefined ? 0 : performance.now() - this.startedAt;
  }
}
