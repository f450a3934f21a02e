// Gives the messages in a reader's lanes back to it as replays, for when it no longer has `@Fair`.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../client/consumer/message.js';
import { Subscription } from '../../client/consumer/subscription.js';
import { Producer } from '../../client/producer/producer.js';
import { messageOf } from '../../errors.js';
import { deadLetterTopics, REPLAY_CHANNEL } from '../../formats/dead-letter.js';
import { decodeMoved, LANE_CHANNEL } from '../../formats/lane.js';
import { encodeReplay } from '../../formats/replay.js';
import type { Cluster } from '../cluster.js';
import { requireChannel, splitReaderId } from '../dead-letters/queue.js';
import type { TapOptions } from '../dead-letters/scan/tap.js';
import type { ClusterNode } from '../nodes.js';
import { askEach, gapsIn, type Report } from '../report.js';
import { sum } from '../stats.js';
import { heldIn, type Lane, lanesOf } from './lanes.js';

/** So many messages are on their way at a time, on each node. */
const WINDOW = 200;
/** Damaged messages stay in flight until the end, so that each is seen once. A lane with more is given up. */
const MAX_DAMAGED = 1000;
const POLL_MS = 100;
const MAX_QUIET_MS = 20_000;

export interface Returned {
  returned: number;
  /** These stay in their lanes: those whose header can't be read, and retries that are not due yet. */
  damaged: number;
  deferred: number;
  /** All that stays, also what arrived meanwhile or another client holds. */
  left: number;
}

export interface ReturnOptions extends TapOptions {
  onProgress?: (returned: number) => void;
}

/** Each message goes to the reader's replay topic on its own node, and leaves its lane only after nsqd's OK. */
export async function returnLanes(
  cluster: Cluster,
  reader: string,
  options: ReturnOptions = {},
): Promise<Report<Returned>> {
  const { topic, channel } = splitReaderId(reader);
  const { value: nodes, failures } = await cluster.statsByNode();
  const found = nodes
    .map(({ node, topics }) => ({ ...node, lanes: lanesOf(topics, topic, channel) }))
    .filter(({ lanes }) => lanes.length > 0);
  if (found.length + gapsIn(failures).length === 0) await requireChannel(cluster, reader);
  const result: Returned = { returned: 0, damaged: 0, deferred: 0, left: 0 };
  const done = await askEach(found, async ({ lanes: before, ...node }) => {
    let lanes = before;
    const work = new NodeReturn(cluster, node, { topic, channel }, options, result);
    try {
      for (const lane of lanes) if (lane.depth > 0 && !options.signal?.aborted) await work.empty(lane);
    } finally {
      lanes = await work.lanes().catch(() => lanes);
      result.deferred += sum(lanes, ({ deferred }) => deferred);
      result.left += sum(lanes, heldIn);
    }
  });
  return { value: result, failures: [...gapsIn(failures), ...done.failures] };
}

/** The work on one node. An error's message reads on from the node's address. */
class NodeReturn {
  constructor(
    private readonly cluster: Cluster,
    private readonly node: ClusterNode,
    private readonly reader: { topic: string; channel: string },
    private readonly options: ReturnOptions,
    private readonly result: Returned,
  ) {}

  async lanes(only?: string): Promise<Lane[]> {
    const { topics } = await this.cluster.statsOf(this.node, { topic: only });
    return lanesOf(topics, this.reader.topic, this.reader.channel);
  }

  async empty({ topic, paused }: Lane): Promise<void> {
    if (paused) throw new Error(`has ${topic} paused. Unpause the reader's channel first`);
    const { cluster, node, options, reader, result } = this;
    const { replay } = deadLetterTopics(reader.topic, reader.channel);
    // Without a durable channel, the first `tail` would take the replays with it.
    await cluster.http.post(node.address, '/topic/create', { topic: replay });
    await cluster.http.post(node.address, '/channel/create', { topic: replay, channel: REPLAY_CHANNEL });

    const nsq = { ...options.nsq, nsqd: [node.tcpAddress] };
    const producer = new Producer(nsq);
    const sending = new Set<Promise<void>>();
    const damaged = new Set<string>();
    let [arrivedAt, isTaking] = [performance.now(), true];
    let fault: string | undefined;
    const onMessage = (message: Message): void => {
      arrivedAt = performance.now();
      if (!isTaking || fault) return;
      const moved = decodeMoved(message.body);
      if (typeof moved === 'string') {
        damaged.add(message.id);
        if (damaged.size < MAX_DAMAGED) subscription.setMaxInFlight(WINDOW + damaged.size);
        else fault = `has ${MAX_DAMAGED} or more messages in ${topic} that can't be read: ${moved}`;
        return;
      }
      const sent = producer
        .publish(replay, encodeReplay(moved.body, false))
        .then(() => {
          message.finish();
          result.returned += 1;
        })
        .catch((error: unknown) => void (fault ??= `took no message for ${replay}: ${messageOf(error)}`))
        .finally(() => sending.delete(sent));
      sending.add(sent);
    };
    const subscription = new Subscription({
      ...nsq,
      topic,
      channel: LANE_CHANNEL,
      maxInFlight: WINDOW,
      onMessage,
    });
    subscription.on('warning', ({ message }) => {
      if (subscription.connections.length === 0)
        fault ??= `did not give the messages of ${topic}: ${message}`;
    });

    try {
      await subscription.start();
      while (!fault && !options.signal?.aborted) {
        await sleep(POLL_MS);
        options.onProgress?.(result.returned);
        const quietMs = performance.now() - arrivedAt;
        if (quietMs < POLL_MS || sending.size > 0) continue;
        const [lane] = await this.lanes(topic);
        // What nsqd counts as in flight may still be on its way here, unless the lane has another client.
        if (!lane || (lane.depth === 0 && (lane.inFlight <= damaged.size || lane.clients > 1))) break;
        if (quietMs > MAX_QUIET_MS) fault = `has messages in ${topic}, and delivers none`;
      }
    } finally {
      isTaking = false;
      await Promise.all(sending);
      // Whatever is unanswered goes back to the lane.
      await Promise.all([subscription.close(), producer.close()]);
      result.damaged += damaged.size;
    }
    if (fault) throw new Error(fault);
  }
}
