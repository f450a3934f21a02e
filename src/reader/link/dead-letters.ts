import { PublishError } from '../../client/errors.js';
import type { NsqSettings } from '../../client/options.js';
import { Producer } from '../../client/producer/producer.js';
import { Subscription } from '../../client/consumer/subscription.js';
import { QueueReaderError } from '../../errors.js';
import {
  DEAD_CHANNEL,
  type DeadLetterHeader,
  deadLetterTopics,
  encodeDeadLetter,
} from '../../formats/dead-letter.js';
import { messageWithCauses } from '../../thrown.js';
import type { Incoming, Origin } from '../core/incoming.js';
import { clip, type ReaderLog } from '../core/reader-log.js';
import type { Answer } from '../core/outcomes.js';

/** After this long, the channel is made sure of again: someone may have deleted it. */
const WRITER_LIFE_MS = 60_000;
const CLOSE_WAIT_MS = 1000;

/** A connection for one node's dead letters alone, since nsqd closes a connection on which it refuses something. */
interface Writer {
  producer: Producer;
  channelExists: Promise<void>;
  expiry: NodeJS.Timeout;
}

/** Stores each dead letter on the nsqd that delivered the message. */
export class DeadLetters {
  private readonly topic: string;
  // By connection, not by address: a node that comes back may have lost its channels.
  private readonly writers = new Map<Origin, Writer>();

  constructor(
    private readonly nsq: NsqSettings,
    private readonly reader: { topic: string; channel: string },
    private readonly log: ReaderLog,
  ) {
    this.topic = deadLetterTopics(reader.topic, reader.channel).dead;
  }

  async send(message: Incoming, { reason = '', error }: Answer): Promise<void> {
    const header: DeadLetterHeader = {
      reason: clip(reason),
      error: error === undefined ? null : clip(messageWithCauses(error)),
      topic: this.reader.topic,
      channel: this.reader.channel,
      id: message.id,
      attempts: message.attempts,
      timestamp: new Date(message.timestampMs).toISOString(),
      failedAt: new Date().toISOString(),
    };
    const letter = encodeDeadLetter(header, message.body);
    if ((await this.publish(message.origin, letter)) === 'stored') return;
    await this.publish(message.origin, message.body, true);
    this.log.pino.warn({ header }, 'A dead letter was too big with its header, so it is stored without');
  }

  async close(): Promise<void> {
    const closed = Promise.all([...this.writers].map(([origin, writer]) => this.retire(origin, writer)));
    // A letter that is still on its way by now belongs to a message that has been requeued.
    await Promise.race([closed, new Promise((resolve) => setTimeout(resolve, CLOSE_WAIT_MS).unref())]);
  }

  private async publish(origin: Origin, bytes: Buffer, last = false): Promise<'stored' | 'tooBig'> {
    for (let tries = 1; ; tries++) {
      try {
        await (await this.producerFor(origin)).publish(this.topic, bytes);
        return 'stored';
      } catch (error) {
        if (last || !(error instanceof PublishError)) throw error;
        if (error.nsqdCode === 'E_BAD_MESSAGE' || error.nsqdCode === 'E_BAD_BODY') return 'tooBig';
        if (error.code !== 'PUBLISH_UNKNOWN' || !origin.open) throw error;
        // nsqd hangs up on a body that is too big without reading it, and the reset can overtake its answer.
        if (tries === 2) return 'tooBig';
      }
    }
  }

  private async producerFor(origin: Origin): Promise<Producer> {
    if (!origin.open) throw new QueueReaderError('CLOSED', 'The connection has closed.', { retryable: true });
    const writer = this.writers.get(origin) ?? this.open(origin);
    await writer.channelExists;
    return this.writers.get(origin) === writer ? writer.producer : this.producerFor(origin);
  }

  private open(origin: Origin): Writer {
    const node = { ...this.nsq, nsqd: [origin.address], lookupd: [], resendUnknown: false };
    const writer: Writer = {
      producer: new Producer(node),
      channelExists: this.createChannel(node),
      expiry: setTimeout(() => void this.retire(origin, writer), WRITER_LIFE_MS).unref(),
    };
    writer.channelExists.catch(() => this.retire(origin, writer));
    this.writers.set(origin, writer);
    return writer;
  }

  /** Without a durable channel, the first `tail` on the topic would take the backlog with it. */
  private async createChannel(node: NsqSettings): Promise<void> {
    const { topic } = this;
    const subscription = new Subscription({
      ...node,
      topic,
      channel: DEAD_CHANNEL,
      maxInFlight: 0,
      onMessage() {},
    });
    let fault = new QueueReaderError('CONNECTION_FAILED', 'nsqd closed the connection.', { retryable: true });
    subscription.on('warning', (warning) => (fault = warning));
    await subscription.start();
    const created = subscription.connections.length > 0;
    void subscription.close();
    if (!created) throw fault;
  }

  private retire(origin: Origin, writer: Writer): Promise<void> {
    clearTimeout(writer.expiry);
    if (this.writers.get(origin) === writer) this.writers.delete(origin);
    return writer.producer.close();
  }
}
