import type { EventEmitter } from 'node:events';
import { QueueReaderError } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { PublishError } from '../errors.js';
import { type ProducerEvents, RepeatFilter } from '../events.js';
import type { NsqSettings } from '../options.js';
import { PENDING_OVERHEAD } from './dispatcher.js';
import type { NodeLink } from './node-link.js';
import { Nodes } from './nodes.js';
import { Publication } from './publication.js';

/** How often messages that have too few nodes look for more. */
const RETRY_MS = 100;
const NO_PEERS: readonly string[] = [];
const NO_MORE_NODES =
  'No other nsqd is known. Start one, and name it in nsqd or register it with nsqlookupd.';

/** One message on its way to several nodes. */
interface Progress {
  readonly publication: Publication;
  /** The peers that were sent a copy. None gets a second. */
  peers: readonly string[];
  sending: number;
  stored: number;
  /** Refusals that are the message's own fault, so that no other node is tried in their place. */
  refused: number;
  /** It is in `waiting`. */
  waits: boolean;
  /** The most telling failure so far. */
  error?: PublishError;
}

interface CopyListener {
  onStored(copy: Copy): void;
  onFailed(copy: Copy, error: PublishError): void;
}

/** A message on its way to one of its nodes. */
class Copy extends Publication {
  override resolve = copyStored;
  override reject = copyFailed;

  constructor(
    readonly progress: Progress,
    readonly peer: string,
    readonly listener: CopyListener,
  ) {
    super(progress.publication.topic, progress.publication.body, progress.publication.delay);
  }
}

// Every copy shares these. Two closures for each would cost more in garbage than its publish does.
function copyStored(this: Copy): void {
  this.listener.onStored(this);
}

function copyFailed(this: Copy, error: PublishError): void {
  this.listener.onFailed(this, error);
}

/** Takes each publication to as many different nodes as it has `copies`, and settles it once. */
export class Copies {
  pendingBytes = 0;
  readonly nodes: Nodes;
  /** Messages that need a node which is not connected. */
  private waiting: Progress[] = [];
  private readonly repeats = new RepeatFilter();
  private reaching = false;
  private timer: NodeJS.Timeout | undefined;
  private abandoned = false;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly settings: NsqSettings,
    private readonly events: EventEmitter<ProducerEvents>,
  ) {
    this.nodes = new Nodes(settings, events);
  }

  add(publication: Publication): void {
    this.pendingBytes += publication.size + PENDING_OVERHEAD;
    publication.deadline = Math.ceil(performance.now() + this.settings.publishTimeout);
    this.place({ publication, peers: NO_PEERS, sending: 0, stored: 0, refused: 0, waits: false });
  }

  async close(): Promise<void> {
    if (this.pendingBytes > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
    clearTimeout(this.timer);
    await this.nodes.close();
  }

  /** Settles every publication now, and drops the connections. */
  abandon(): void {
    this.abandoned = true;
    this.nodes.abandon();
    this.review(true);
  }

  private place(progress: Progress): void {
    if (!this.abandoned && !this.sendCopies(progress)) {
      if (!progress.waits) this.waiting.push(progress);
      progress.waits = true;
      void this.reach();
    } else if (progress.sending === 0 && !progress.waits) this.settle(progress);
  }

  /** Whether it now has all the nodes that it wants. */
  private sendCopies(progress: Progress): boolean {
    let missing = progress.publication.copies - progress.sending - progress.stored - progress.refused;
    for (const link of this.nodes.up) {
      if (missing === 0) break;
      if (progress.peers.includes(link.peer) || !link.dispatcher.isConnected) continue;
      this.sendCopy(progress, link);
      missing--;
    }
    return missing === 0;
  }

  private sendCopy(progress: Progress, { peer, dispatcher }: NodeLink): void {
    progress.peers = progress.peers.concat(peer);
    progress.sending++;
    dispatcher.add(new Copy(progress, peer, this.listener));
  }

  private readonly listener: CopyListener = {
    onStored: ({ progress }) => {
      progress.stored++;
      if (--progress.sending === 0 && !progress.waits) this.settleOrWait(progress);
    },
    onFailed: ({ progress, peer }, error) => {
      const wasSent = error.code !== 'PUBLISH_NOT_SENT';
      progress.sending--;
      if (!wasSent) progress.peers = progress.peers.filter((other) => other !== peer);
      else if (progress.error?.code !== 'PUBLISH_UNKNOWN') progress.error = error;
      if (error.code === 'PUBLISH_REFUSED' && !error.retryable) progress.refused++;
      if (wasSent || performance.now() < progress.publication.deadline) this.place(progress);
      else if (progress.sending === 0 && !progress.waits) this.settle(progress);
    },
  };

  private async reach(): Promise<void> {
    this.timer ??= setTimeout(this.retry, RETRY_MS);
    if (this.reaching) return;
    this.reaching = true;
    // The other messages of this turn join in.
    await Promise.resolve();
    let wanted = 0;
    for (const { publication, peers, sending, stored, refused } of this.waiting) {
      const failed = peers.length - sending - stored - refused;
      wanted = Math.max(wanted, publication.copies + failed);
    }
    await this.nodes.reach(wanted);
    this.reaching = false;
    this.review(true);
  }

  private readonly retry = (): void => {
    this.timer = undefined;
    this.review(false);
    if (this.waiting.length > 0) void this.reach();
  };

  /** Until `allTried`, a dial may still bring a node, so only messages that are out of time do without it. */
  private review(allTried: boolean): void {
    const now = performance.now();
    for (const progress of this.waiting.splice(0)) {
      const complete = this.abandoned || this.sendCopies(progress);
      progress.waits = !complete && !allTried && now < progress.publication.deadline;
      if (progress.waits) this.waiting.push(progress);
      else if (progress.sending === 0) this.settleOrWait(progress);
    }
  }

  /** Below `minCopies`, a message waits for as long as another node may yet take it. */
  private settleOrWait(progress: Progress): void {
    const { publication, peers, stored, refused } = progress;
    if (stored >= publication.minCopies) return this.settle(progress);
    const { all } = this.nodes;
    const mayTake = ({ peer, lastError }: NodeLink): boolean =>
      !peers.includes(peer) && lastError?.retryable !== false;
    const waits =
      refused === 0 &&
      !this.abandoned &&
      performance.now() < publication.deadline &&
      (all.length === 0 || all.some(mayTake));
    if (!waits) return this.settle(progress);
    progress.waits = true;
    this.waiting.push(progress);
    this.timer ??= setTimeout(this.retry, RETRY_MS);
  }

  private settle(progress: Progress): void {
    const { publication, stored } = progress;
    this.pendingBytes -= publication.size + PENDING_OVERHEAD;
    if (this.pendingBytes === 0) this.onIdle?.();
    if (stored < publication.minCopies) return publication.reject(this.failureOf(progress));
    publication.resolve();
    if (stored < publication.copies) this.warnOfFewCopies(progress);
  }

  private warnOfFewCopies({ publication: { topic, copies }, stored, error }: Progress): void {
    const cause = error ?? this.nodes.lastError;
    const message = `${topic} is being stored on ${stored} of ${copies} nodes. ${cause?.message ?? NO_MORE_NODES}`;
    // Making an error for each message would cost more than publishing it.
    if (this.repeats.admit({ message }))
      this.events.emit(
        'warning',
        new QueueReaderError('TOO_FEW_COPIES', message, { retryable: true, cause }),
      );
  }

  private failureOf({ publication, stored, error }: Progress): PublishError {
    if (stored === 0 && error) return error;
    const cause = error ?? this.nodes.lastError;
    const options = { retryable: cause?.retryable ?? true, cause };
    if (stored > 0) {
      const problem = `The message is on only ${stored} of the ${publication.minCopies} nodes that minCopies asks for.`;
      const fix = 'Readers dedupe by its id, so it is safe to publish again.';
      return new PublishError(
        'PUBLISH_UNKNOWN',
        `${problem} ${fix} ${cause?.message ?? NO_MORE_NODES}`,
        options,
      );
    }
    const late =
      performance.now() >= publication.deadline
        ? ` within ${formatDuration(this.settings.publishTimeout)}`
        : '';
    const when = this.abandoned ? ' before the producer was closed' : late;
    const why = cause?.message ?? 'No nsqd has answered.';
    return new PublishError('PUBLISH_NOT_SENT', `The message was not sent${when}. ${why}`, options);
  }
}
