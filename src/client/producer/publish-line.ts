import type { QueueReaderError } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import type { Connection, FrameListener } from '../connection/connection.js';
import { connectionFailed, unexpectedReply, type NsqdError } from '../errors.js';
import type { Batch } from './send-queue.js';

export interface LineListener {
  onStored(batch: Batch): void;
  /** After a `refusal`, the first batch is the one refused, and nsqd has read none of the others. */
  onClose(unanswered: Batch[], error: QueueReaderError | undefined, refusal: NsqdError | undefined): void;
}

/** The most bytes that are sent and unanswered, and so the most whose fate a broken link leaves unknown. */
const WINDOW = 4 * 1024 * 1024;
const CHECKS_PER_TIMEOUT = 4;

/** Pipelines publish commands on one connection, and matches nsqd's replies to them in order. */
export class PublishLine implements FrameListener {
  room = WINDOW;
  private unanswered: Batch[] = [];
  private answered = 0;
  private refusal: NsqdError | undefined;
  private timer: NodeJS.Timeout | undefined;
  private silentChecks = 0;

  constructor(
    readonly connection: Connection,
    private readonly timeout: number,
    private readonly listener: LineListener,
  ) {}

  get isIdle(): boolean {
    return this.room === WINDOW;
  }

  send(batches: Batch[]): void {
    if (this.isIdle) this.silentChecks = 0;
    const commands = this.connection.commands();
    for (const batch of batches) {
      const first = batch.publications[0]!;
      if (batch.publications.length > 1) commands.mpub(first.topic, batch.publications);
      else
        commands.withBody(first.delay ? `DPUB ${first.topic} ${first.delay}` : `PUB ${first.topic}`, first);
      this.unanswered.push(batch);
      this.room -= batch.size;
    }
    this.connection.write();
    this.timer ??= setInterval(this.check, this.timeout / CHECKS_PER_TIMEOUT);
  }

  onResponse(text: string): void {
    const batch = this.unanswered[this.answered];
    if (!batch || text !== 'OK')
      return this.connection.destroy(unexpectedReply(this.connection.address, text));
    if (++this.answered * 2 >= this.unanswered.length) {
      this.unanswered = this.unanswered.slice(this.answered);
      this.answered = 0;
    }
    this.room += batch.size;
    this.silentChecks = 0;
    this.listener.onStored(batch);
  }

  onError(error: NsqdError): void {
    if (!this.isIdle) this.refusal = error;
    this.connection.destroy(error);
  }

  onClose(error: QueueReaderError | undefined): void {
    clearInterval(this.timer);
    this.listener.onClose(this.unanswered.slice(this.answered), error, this.refusal);
  }

  private readonly check = (): void => {
    if (this.isIdle) {
      clearInterval(this.timer);
      this.timer = undefined;
    } else if (++this.silentChecks > CHECKS_PER_TIMEOUT) {
      const message = `${this.connection.address} has not answered for ${formatDuration(this.timeout)}.`;
      this.connection.destroy(connectionFailed(message));
    }
  };
}
