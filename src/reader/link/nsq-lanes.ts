import { Subscription } from '../../client/consumer/subscription.js';
import { PublishError } from '../../client/errors.js';
import type { NsqSettings } from '../../client/options.js';
import { messageOf, QueueReaderError } from '../../errors.js';
import { readerStem } from '../../formats/dead-letter.js';
import { decodeMoved, encodeMoved, LANE_CHANNEL, laneTopic, MAX_LANES } from '../../formats/lane.js';
import type { Incoming } from '../core/incoming.js';
import type { LaneLink, LinkListener } from '../core/link.js';
import { isTooBig, NodeWriters } from './node-writers.js';
import { Unwrapped } from './unwrapped.js';

/** After a refusal, nothing like it is tried for this long. After another failure, for the shorter time. */
const PAUSE = { refusedMs: 30_000, failedMs: 1000 };
/** How often an open lane is dialled on nodes that the reader has and it lacks. */
const FOLLOW_MS = 1000;

interface Open {
  subscription: Subscription;
  connecting: boolean;
  followedAt: number;
}

/** A reader's lanes in NSQ. They are read on the nodes that the reader is on, since a message stays on its node. */
export class NsqLanes implements LaneLink {
  private readonly open = new Map<number, Open>();
  private readonly closing = new Set<Promise<void>>();
  private readonly topics: string[];
  private readonly writers: NodeWriters;
  /** By node: until when no body of this size or more is moved. */
  private readonly pauses = new Map<string, { until: number; size: number }>();

  constructor(
    private readonly nsq: NsqSettings,
    private readonly reader: { topic: string; channel: string },
    private readonly nodes: () => string[],
    private readonly listener: LinkListener,
  ) {
    this.topics = Array.from({ length: MAX_LANES }, (_, lane) =>
      laneTopic(reader.topic, reader.channel, lane),
    );
    this.writers = new NodeWriters(nsq, LANE_CHANNEL);
  }

  get subscriptions(): Subscription[] {
    return [...this.open.values()].map(({ subscription }) => subscription);
  }

  setCeiling(lane: number, ceiling: number): void {
    const open = this.open.get(lane) ?? (ceiling > 0 ? this.subscribe(lane) : undefined);
    open?.subscription.setMaxInFlight(ceiling);
    if (!open || performance.now() - open.followedAt < FOLLOW_MS) return;
    open.followedAt = performance.now();
    open.subscription.setNodes(this.nodes());
  }

  isConnecting(lane: number): boolean {
    return this.open.get(lane)?.connecting === true;
  }

  close(lane: number): void {
    const closed = this.open.get(lane)?.subscription.close();
    this.open.delete(lane);
    if (closed) this.closing.add(closed);
    void closed?.then(() => this.closing.delete(closed));
  }

  async closeAll(): Promise<void> {
    for (const lane of this.open.keys()) this.close(lane);
    await Promise.all([...this.closing, this.writers.close()]);
  }

  accepts({ origin, body }: Incoming): boolean {
    const pause = this.pauses.size > 0 ? this.pauses.get(origin.address) : undefined;
    if (!pause) return true;
    if (performance.now() < pause.until) return body.length < pause.size;
    this.listener.log.problems.delete(`lanes ${origin.address}`);
    return this.pauses.delete(origin.address);
  }

  move(message: Incoming, lane: number, key: string): Promise<void> {
    const { id, timestampMs: ms, timestampNs: ns = 0, attempts, body, origin } = message;
    const header = { key, id, ms, ns, attempts: Math.max(0, attempts - 1), movedAt: Date.now() };
    const moving = this.writers.publish(origin, this.topics[lane]!, encodeMoved(header, body));
    moving.catch((error: unknown) => this.pause(message, error));
    return moving;
  }

  private pause({ origin: { address }, body }: Incoming, error: unknown): void {
    const { topic, channel } = this.reader;
    const isUnknown = error instanceof PublishError && error.code === 'PUBLISH_UNKNOWN';
    const isRefusal = !isUnknown && !(error instanceof QueueReaderError && error.retryable);
    const until = performance.now() + (isRefusal ? PAUSE.refusedMs : PAUSE.failedMs);
    // The neighbours of a message that was refused fail with it, and say less.
    if (until < (this.pauses.get(address)?.until ?? 0)) return;
    this.pauses.set(address, { until, size: isTooBig(error) ? body.length : 0 });
    const lanes = `${readerStem(topic, channel)}.lane<number>`;
    const fix = isTooBig(error)
      ? "A lane's header takes up to 1 KB, so raise nsqd's --max-msg-size by that."
      : `With AUTH, grant publish and subscribe on ${lanes}.`;
    const problem = `${address} takes no message for a lane, so a flood there delays other keys.`;
    if (isRefusal) this.listener.log.report(`lanes ${address}`, `${problem} ${fix} ${messageOf(error)}`);
    else this.listener.log.write('warn', 'A message was not moved to its lane', undefined, { error });
  }

  private subscribe(lane: number): Open {
    const { listener } = this;
    const topic = this.topics[lane]!;
    const subscription = new Subscription({
      ...this.nsq,
      topic,
      channel: LANE_CHANNEL,
      maxInFlight: 0,
      nsqd: this.nodes(),
      lookupd: [],
      onMessage: (message) => listener.onMessage(fromLane(message, lane)),
    });
    subscription.on('disconnect', listener.onDisconnect);
    subscription.on('lost', ({ address, id }) => listener.onLost(address, id));
    subscription.on('connect', () => listener.log.problems.delete('lanes'));
    // The reader's own subscription tells of every other fault.
    subscription.on('warning', ({ code }) => {
      const lanes = `${topic.replace(/\d+$/, '')}<number>`;
      if (code === 'AUTH_FAILED')
        listener.log.report('lanes', `Lanes can't be read. Grant publish and subscribe on ${lanes}.`);
    });
    const open = { subscription, connecting: true, followedAt: performance.now() };
    void subscription.start().then(() => (open.connecting = false));
    this.open.set(lane, open);
    return open;
  }
}

function fromLane(message: Incoming, number: number): Incoming {
  const moved = decodeMoved(message.body);
  if (typeof moved === 'string')
    return new Unwrapped(message, message.body, { damage: moved, lane: { number, key: '', movedAt: 0 } });
  const { key, id, ms, ns, attempts, movedAt } = moved.header;
  return new Unwrapped(message, moved.body, {
    id,
    timestampMs: ms,
    timestampNs: ns,
    attempts: attempts + message.attempts,
    lane: { number, key, movedAt },
  });
}
