import { PublishError } from '../../client/errors.js';
import type { NsqSettings } from '../../client/options.js';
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
import { isTooBig, NodeWriters } from './node-writers.js';

/** Stores each dead letter on the nsqd that delivered the message. */
export class DeadLetters {
  private readonly topic: string;
  private readonly writers: NodeWriters;

  constructor(
    nsq: NsqSettings,
    private readonly reader: { topic: string; channel: string },
    private readonly log: ReaderLog,
  ) {
    this.topic = deadLetterTopics(reader.topic, reader.channel).dead;
    this.writers = new NodeWriters(nsq, DEAD_CHANNEL);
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

  close(): Promise<void> {
    return this.writers.close();
  }

  private async publish(origin: Origin, bytes: Buffer, last = false): Promise<'stored' | 'tooBig'> {
    for (let tries = 1; ; tries++) {
      try {
        await this.writers.publish(origin, this.topic, bytes);
        return 'stored';
      } catch (error) {
        if (last || !(error instanceof PublishError)) throw error;
        if (isTooBig(error)) return 'tooBig';
        if (error.code !== 'PUBLISH_UNKNOWN' || !origin.open) throw error;
        // nsqd hangs up on a body that is too big without reading it, and the reset can overtake its answer.
        if (tries === 2) return 'tooBig';
      }
    }
  }
}
