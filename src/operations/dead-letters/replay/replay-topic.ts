import { setTimeout as sleep } from 'node:timers/promises';
import { Producer } from '../../../client/producer/producer.js';
import { invalidOption } from '../../../errors.js';
import { REPLAY_CHANNEL } from '../../../formats/dead-letter.js';
import { formatDuration } from '../../../formats/duration.js';
import { encodeReplay } from '../../../formats/replay.js';
import type { Cluster } from '../../cluster.js';
import type { ClusterNode } from '../../nodes.js';
import { splitReaderId, unfinished } from '../queue.js';
import type { TapOptions } from '../scan/tap.js';

/** How often a paced replay checks whether the reader keeps up. */
const POLL_MS = 100;
/** Timers are coarse, so this much lateness is made up for. */
const CATCH_UP_MS = 20;
/** Four of a reader's polls of nsqlookupd. */
const MAX_UNREAD_MS = 60_000;
/** `onWait` is not called for a shorter wait. */
const NOTICE_MS = 1000;
const CONFIRM_MS = 2000;
/** The most that `admit` leaves unfinished in the topic. Go nsqd keeps this many in memory by default. */
const MAX_BACKLOG = 10_000;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
/** With a rate, `admit` lets a group go this often at most. */
const GROUP_MS = 10;

export interface PaceOptions extends TapOptions {
  /** Letters a second, 1 or more, as they reach the reader. */
  rate?: number;
  /** Called with the reason when a paced replay has to wait, and with undefined when it goes on. */
  onWait?: (why: string | undefined) => void;
  /** Has the reader run the messages even if `@Dedupe` has seen them. */
  again?: boolean;
  /** Asked every few seconds. Once it rejects, nothing more is published. */
  confirm?: () => Promise<void>;
}

interface Backlog {
  /** Messages that no instance has been given yet. */
  waiting: number;
  /** Those, and the ones that are in flight or deferred. */
  unfinished: number;
}

/** A reader's replay topic, on any node. An error's message reads on from the node's address. */
export class ReplayTopic {
  private readonly created = new Map<ClusterNode, Promise<void>>();
  private current: { node: ClusterNode; producer: Producer } | undefined;
  private polled: { node: ClusterNode; at: number } | undefined;
  private nextSlot = 0;
  private confirmAt = performance.now() + CONFIRM_MS;
  private confirmError: Error | undefined;
  private unacknowledged = 0;
  /** The share of the backlog's limit that was free at the last poll, less what has been admitted since. */
  private freeShare = 0;
  /** The share of that limit that one message takes, going by the largest of late. */
  private messageShare = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly topic: string,
    private readonly options: PaceOptions,
  ) {}

  /** Without its durable channel, the first `tail` of the topic would take the letters. */
  create(node: ClusterNode): Promise<void> {
    const { cluster, topic } = this;
    const created =
      this.created.get(node) ??
      cluster.http
        .post(node.address, '/topic/create', { topic })
        .then(() => cluster.http.post(node.address, '/channel/create', { topic, channel: REPLAY_CHANNEL }));
    this.created.set(node, created);
    return created;
  }

  /** Undefined if the next letter may go now. */
  wait(node: ClusterNode): Promise<void> | undefined {
    const { rate } = this.options;
    return rate === undefined ? undefined : this.pace(node, 1000 / rate, 1);
  }

  /**
   * For a source of any size, such as an archive. Waits until the reader has room, and gives how many of `count` messages
   * may go now, where they have `size` bytes on average. It gives 0 only once the signal has aborted.
   */
  async admit(node: ClusterNode, count: number, size: number): Promise<number> {
    const { rate, signal } = this.options;
    const share = Math.min(1, Math.max(1 / MAX_BACKLOG, size / MAX_BACKLOG_BYTES));
    this.messageShare = Math.max(this.messageShare, share);
    if (this.freeShare < share) {
      // A message that is not acknowledged yet may be missing from nsqd's count.
      let unseen = this.unacknowledged;
      await this.awaitReader(node, ({ unfinished }) => {
        this.freeShare = 1 - (unfinished + unseen) * this.messageShare;
        unseen = this.unacknowledged;
        return this.freeShare >= Math.max(share, 1 / 4);
      });
      this.messageShare = Math.max(share, this.messageShare / 2);
    }
    const group = rate === undefined ? count : Math.ceil((rate * GROUP_MS) / 1000);
    const admitted = Math.min(count, group, Math.floor(this.freeShare / share));
    if (rate !== undefined) await this.pace(node, 1000 / rate, admitted);
    this.freeShare -= admitted * share;
    return signal?.aborted ? 0 : admitted;
  }

  async publish(node: ClusterNode, body: Buffer): Promise<void> {
    await this.create(node);
    await this.producerFor(node).publish(this.topic, this.encode(body));
  }

  /** For messages that `admit` has let go. If some fail, the `PublishError` says which. */
  async publishMany(node: ClusterNode, bodies: Buffer[]): Promise<void> {
    this.unacknowledged += bodies.length;
    try {
      await this.producerFor(node).publishMany(this.topic, bodies.map(this.encode));
    } finally {
      this.unacknowledged -= bodies.length;
    }
  }

  async close(): Promise<void> {
    await this.current?.producer.close();
  }

  private readonly encode = (body: Buffer): Buffer => encodeReplay(body, this.options.again ?? false);

  private producerFor(node: ClusterNode): Producer {
    this.confirmSoon();
    if (this.confirmError) throw this.confirmError;
    if (this.current?.node !== node) {
      void this.close();
      const options = {
        ...this.options.nsq,
        nsqd: [node.tcpAddress],
        maxPendingBytes: Number.MAX_SAFE_INTEGER,
      };
      this.current = { node, producer: new Producer(options) };
    }
    return this.current.producer;
  }

  /** Publishing does not wait for the answer, so a slow one costs no time. */
  private confirmSoon(): void {
    const { confirm } = this.options;
    if (!confirm || performance.now() < this.confirmAt) return;
    this.confirmAt = Infinity;
    confirm().then(
      () => (this.confirmAt = performance.now() + CONFIRM_MS),
      (error: Error) => (this.confirmError = error),
    );
  }

  private async pace(node: ClusterNode, interval: number, count: number): Promise<void> {
    await this.sleep(this.nextSlot - performance.now());
    if (this.polled?.node !== node || performance.now() - this.polled.at > POLL_MS) {
      // Letters that waited in the topic would reach the handler as fast as it can take them, so none is added
      // until the reader has taken those before it.
      const waited = await this.awaitReader(node, ({ waiting }) => waiting * interval <= CATCH_UP_MS);
      // What had piled up has just reached the reader all at once, and uses up its share of the time.
      await this.sleep(Math.min(waited * interval, 1000));
      this.polled = { node, at: performance.now() };
    }
    this.nextSlot = Math.max(this.nextSlot, performance.now() - CATCH_UP_MS) + interval * count;
  }

  /** Waits until a reader is ready and the backlog is small enough. Returns how many letters waited at the poll before the last. */
  private async awaitReader(node: ClusterNode, isSmall: (backlog: Backlog) => boolean): Promise<number> {
    const { signal, onWait } = this.options;
    const started = performance.now();
    let connectedAt = started;
    let waited = 0;
    await this.create(node);
    try {
      while (!signal?.aborted) {
        const [stats] = (await this.cluster.statsOf(node, { topic: this.topic, clients: true })).topics;
        const channel = stats?.channels.find(({ channel_name }) => channel_name === REPLAY_CHANNEL);
        const clients = channel?.clients ?? [];
        const waiting = (stats?.depth ?? 0) + (channel?.depth ?? 0);
        const paused = stats?.paused || channel?.paused;
        const ready = !paused && clients.some(({ ready_count }) => ready_count > 0);
        if (ready && isSmall({ waiting, unfinished: unfinished(stats, REPLAY_CHANNEL) })) break;
        waited = waiting;
        this.confirmSoon();
        const now = performance.now();
        if (clients.length > 0) connectedAt = now;
        if (now - connectedAt > MAX_UNREAD_MS) {
          const fix = 'Start the reader, and check that it may subscribe to that topic';
          throw new Error(`has had no reader on ${this.topic} for ${formatDuration(MAX_UNREAD_MS)}. ${fix}`);
        }
        if (now - started > NOTICE_MS) {
          onWait?.(
            clients.length === 0
              ? `Waiting for the reader to connect to ${this.topic} on ${node.address}.`
              : 'Waiting for the reader, which is stopped, paused or busy.',
          );
        }
        // A fast reader soon has room, and a slow one need not be asked often.
        await this.sleep(Math.min(POLL_MS, Math.max(CATCH_UP_MS / 4, (now - started) / 2)));
      }
    } finally {
      onWait?.(undefined);
    }
    return waited;
  }

  private async sleep(ms: number): Promise<void> {
    if (ms >= 1) await sleep(ms, undefined, { signal: this.options.signal }).catch(() => {});
  }
}

/** The node on which the reader has the most connections. The addresses in a file are never dialled. */
export async function replayNodeOf(cluster: Cluster, reader: string): Promise<ClusterNode> {
  const { value: nodes } = await cluster.statsByNode(splitReaderId(reader));
  const clients = ({ topics }: (typeof nodes)[number]): number => topics[0]?.channels[0]?.client_count ?? -1;
  const [best] = nodes.toSorted((a, b) => clients(b) - clients(a));
  if (!best) throw invalidOption('Nothing was replayed: the cluster has no nsqd. Check the NSQ addresses.');
  return best.node;
}
