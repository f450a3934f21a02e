import { Subscription } from '../../client/consumer/subscription.js';
import { PublishError } from '../../client/errors.js';
import type { NsqSettings } from '../../client/options.js';
import { Producer } from '../../client/producer/producer.js';
import { QueueReaderError } from '../../errors.js';
import type { Origin } from '../core/incoming.js';

/** After this long, the channels are made sure of again: someone may have deleted one. */
const WRITER_LIFE_MS = 60_000;
const CLOSE_WAIT_MS = 1000;

interface Writer {
  node: NsqSettings;
  producer: Producer;
  /** By topic. `true` once its channel is known to exist. */
  channels: Map<string, Promise<void> | true>;
  expiry: NodeJS.Timeout;
}

/**
 * Publishes to topics of the reader's own, on the nsqd that delivered a message. It has a connection to each node for
 * that alone, since nsqd closes a connection on which it refuses something.
 */
export class NodeWriters {
  // By connection, not by address: a node that comes back may have lost its channels.
  private readonly writers = new Map<Origin, Writer>();

  /** Each topic gets `channel` first. Without a durable one, the first `tail` would take the backlog with it. */
  constructor(
    private readonly nsq: NsqSettings,
    private readonly channel: string,
  ) {}

  /** Resolves after nsqd's OK. */
  publish(origin: Origin, topic: string, bytes: Buffer): Promise<void> {
    if (!origin.open)
      return Promise.reject(
        new QueueReaderError('CLOSED', 'The connection has closed.', { retryable: true }),
      );
    const writer = this.writers.get(origin) ?? this.open(origin);
    const channel = writer.channels.get(topic) ?? this.makeSureOf(writer, topic);
    return channel === true
      ? writer.producer.publish(topic, bytes)
      : channel.then(() => this.publish(origin, topic, bytes));
  }

  async close(): Promise<void> {
    const closed = Promise.all([...this.writers].map(([origin, writer]) => this.retire(origin, writer)));
    // What is still on its way by now belongs to a message that has been requeued.
    await Promise.race([closed, new Promise((resolve) => setTimeout(resolve, CLOSE_WAIT_MS).unref())]);
  }

  private open(origin: Origin): Writer {
    const node = { ...this.nsq, nsqd: [origin.address], lookupd: [], resendUnknown: false };
    const writer: Writer = {
      node,
      producer: new Producer(node),
      channels: new Map(),
      expiry: setTimeout(() => void this.retire(origin, writer), WRITER_LIFE_MS).unref(),
    };
    this.writers.set(origin, writer);
    return writer;
  }

  private makeSureOf({ node, channels }: Writer, topic: string): Promise<void> {
    const creating = createChannel(node, topic, this.channel).then(() => void channels.set(topic, true));
    channels.set(topic, creating);
    creating.catch(() => channels.delete(topic));
    return creating;
  }

  private retire(origin: Origin, writer: Writer): Promise<void> {
    clearTimeout(writer.expiry);
    if (this.writers.get(origin) === writer) this.writers.delete(origin);
    return writer.producer.close();
  }
}

export function isTooBig(error: unknown): boolean {
  return (
    error instanceof PublishError && (error.nsqdCode === 'E_BAD_MESSAGE' || error.nsqdCode === 'E_BAD_BODY')
  );
}

async function createChannel(node: NsqSettings, topic: string, channel: string): Promise<void> {
  const subscription = new Subscription({ ...node, topic, channel, maxInFlight: 0, onMessage() {} });
  let fault = new QueueReaderError('CONNECTION_FAILED', 'nsqd closed the connection.', { retryable: true });
  subscription.on('warning', (warning) => (fault = warning));
  await subscription.start();
  const created = subscription.connections.length > 0;
  void subscription.close();
  if (!created) throw fault;
}
