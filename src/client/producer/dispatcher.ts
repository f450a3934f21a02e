import { setMaxListeners, type EventEmitter } from 'node:events';
import type { QueueReaderError } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import type { DiscoveryOptions } from '../discovery/discovery.js';
import { connectionFailed, PublishError, type NsqdError } from '../errors.js';
import { RepeatFilter, type ProducerEvents } from '../events.js';
import { type Dialer, Failover } from './failover.js';
import { Limits } from './limits.js';
import type { NsqSettings } from '../options.js';
import { SendQueue, type Batch } from './send-queue.js';
import type { Publication } from './publication.js';
import { PublishLine } from './publish-line.js';
import { judgeRefusal } from './refusal.js';

/** About what a waiting message and its promise take in memory, besides the body. */
export const PENDING_OVERHEAD = 512;
const CHECKS_PER_TIMEOUT = 10;

/** Takes each publication to nsqd, and settles it once: stored, not sent, refused or unknown. */
export class Dispatcher {
  pendingBytes = 0;
  private readonly queue = new SendQueue();
  private readonly limits = new Limits();
  private readonly dialer: Dialer;
  private readonly repeats = new RepeatFilter();
  private readonly stop = new AbortController();
  private line: PublishLine | undefined;
  private connecting: Promise<void> | undefined;
  private sendIsDue = false;
  /** The queue holds a doubtful batch, which goes once the line is idle. */
  private holding = false;
  private timer: NodeJS.Timeout | undefined;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly settings: NsqSettings,
    private readonly events: EventEmitter<ProducerEvents>,
    createDialer: (options: DiscoveryOptions) => Dialer = (options) => new Failover(options),
  ) {
    const { signal } = this.stop;
    setMaxListeners(0, signal);
    this.dialer = createDialer({
      settings,
      signal,
      onChange: (addresses) => events.emit('discovery', { addresses }),
      onWarning: (error) => !signal.aborted && this.repeats.admit(error) && events.emit('warning', error),
    });
  }

  get isConnected(): boolean {
    return this.line?.connection.open === true;
  }

  /** Tries to connect now, without waiting for a publish. */
  async open(): Promise<void> {
    if (!this.line) await (this.connecting ??= this.connect());
  }

  add(publication: Publication): void {
    this.pendingBytes += publication.size + PENDING_OVERHEAD;
    publication.deadline = Math.ceil(performance.now() + this.settings.publishTimeout);
    this.queue.add(publication);
    if (this.stop.signal.aborted) this.abandon();
    else this.sendSoon();
  }

  async close(): Promise<void> {
    if (this.pendingBytes > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
    this.stop.abort();
    clearTimeout(this.timer);
    await this.connecting;
    await this.line?.connection.end();
  }

  /** Settles every publication now, and drops the connection. */
  abandon(): void {
    this.stop.abort();
    this.line?.connection.destroy(connectionFailed('The producer was closed before nsqd answered.'));
    this.giveUp(() => true, ' before the producer was closed');
  }

  private sendSoon(): void {
    if (this.sendIsDue || !this.queue.first) return;
    this.sendIsDue = true;
    setImmediate(this.send);
  }

  private readonly send = (): void => {
    this.sendIsDue = false;
    const { line, queue } = this;
    if (!queue.first) return;
    if (!line) this.connecting ??= this.connect();
    else if (this.holding ? line.isIdle : line.room > 0) this.fill(line);
    if (queue.first)
      this.timer ??= setTimeout(this.expire, this.settings.publishTimeout / CHECKS_PER_TIMEOUT);
  };

  /**
   * Go nsqd resets the connection when it refuses a command, which discards the replies that it has yet to
   * send. So a batch that it may refuse goes only when no reply is due: the others would end as unknown.
   */
  private fill(line: PublishLine): void {
    const batches = this.queue.take(line.room, this.limits.batchSize);
    const held = batches.findIndex(
      (batch, index) => (index > 0 || !line.isIdle) && this.limits.doubts(batch),
    );
    this.holding = held >= 0;
    if (this.holding) this.queue.putBack(batches.splice(held).flatMap((batch) => batch.publications));
    line.send(batches);
  }

  private async connect(): Promise<void> {
    const connection = await this.dialer.connect();
    this.connecting = undefined;
    this.sendSoon();
    if (connection === 'hopeless') return this.giveUp(() => true, '');
    if (connection === 'failed') return;
    if (this.stop.signal.aborted) return connection.destroy();
    const { address } = connection;
    const line = (this.line = new PublishLine(connection, this.settings.publishTimeout, {
      onStored: (batch) => {
        this.dialer.reset();
        this.limits.accepted(batch);
        this.settle(batch.publications);
        this.sendSoon();
      },
      onClose: (unanswered, error, refusal) => {
        this.line = undefined;
        this.repeats.reset();
        if (refusal) this.refused(address, unanswered, refusal);
        else if (error) this.broken(address, unanswered, error);
        this.sendSoon();
        this.events.emit('disconnect', error ? { address, error } : { address });
      },
    }));
    try {
      this.events.emit('connect', { address });
    } finally {
      connection.listen(line);
    }
  }

  private refused(address: string, [batch, ...unread]: Batch[], refusal: NsqdError): void {
    const { publications } = batch!;
    const { nsqdCode, retryable } = refusal;
    const judgement = judgeRefusal(batch!, refusal);
    this.queue.putBack(unread.flatMap((other) => other.publications));
    if (judgement.blame === 'unknown') return this.broken(address, [batch!], refusal);
    this.queue.putBack(publications);
    let refused: Publication[] = [];
    if (judgement.blame === 'messages') {
      if (judgement.named) this.limits.refused(judgement.named);
      refused = this.queue.remove(judgement.matches);
    } else if (judgement.blame === 'node') {
      this.dialer.demote(address);
      for (const publication of publications) publication.refusals++;
      refused = this.queue.remove(({ refusals }) => refusals >= this.dialer.nodeCount);
    } else if (judgement.blame === 'batchSize') {
      this.limits.batchSize = judgement.limit;
    } else {
      for (const publication of publications) publication.alone = true;
    }
    const message = `The message was refused: ${refusal.message}`;
    this.fail(refused, new PublishError('PUBLISH_REFUSED', message, { retryable, nsqdCode, cause: refusal }));
  }

  private broken(address: string, unanswered: Batch[], cause: QueueReaderError): void {
    this.dialer.demote(address);
    this.dialer.lastError = cause;
    const publications = unanswered.flatMap((batch) => batch.publications);
    const deadline = performance.now() + this.settings.publishTimeout;
    for (const publication of publications) {
      if (!publication.unknown) publication.deadline = deadline;
      publication.unknown = true;
    }
    const resend = ({ deadline }: Publication): boolean =>
      this.settings.resendUnknown && deadline > performance.now();
    const again = new Set(publications.filter(resend));
    this.queue.putBack([...again]);
    this.settle(
      publications.filter((publication) => !again.has(publication)),
      outcomeUnknown(cause),
    );
  }

  private readonly expire = (): void => {
    this.timer = undefined;
    const now = performance.now();
    this.giveUp(({ deadline }) => deadline <= now, ` within ${formatDuration(this.settings.publishTimeout)}`);
    this.sendSoon();
  };

  private giveUp(matches: (publication: Publication) => boolean, when: string): void {
    const publications = this.queue.remove(matches);
    if (publications.length === 0) return;
    const cause = this.dialer.lastError;
    const why =
      cause?.message ?? (this.line ? 'nsqd is taking messages too slowly.' : 'No nsqd has answered.');
    const options = { retryable: cause?.retryable ?? true, cause };
    this.fail(
      publications,
      new PublishError('PUBLISH_NOT_SENT', `The message was not sent${when}. ${why}`, options),
    );
  }

  /** Whatever happens to a second try, nsqd may have the first. */
  private fail(publications: Publication[], error: PublishError): void {
    const sentBefore = publications.filter(({ unknown }) => unknown);
    if (sentBefore.length > 0) this.settle(sentBefore, outcomeUnknown(error));
    this.settle(
      publications.filter(({ unknown }) => !unknown),
      error,
    );
  }

  private settle(publications: Publication[], error?: PublishError): void {
    for (const publication of publications) {
      this.pendingBytes -= publication.size + PENDING_OVERHEAD;
      if (error) publication.reject(error);
      else publication.resolve();
    }
    if (this.pendingBytes === 0) this.onIdle?.();
  }
}

function outcomeUnknown(cause: QueueReaderError): PublishError {
  const message = `The message was sent and not acknowledged, so nsqd may have it. ${cause.message}`;
  return new PublishError('PUBLISH_UNKNOWN', message, { retryable: true, cause });
}
