import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import type { Encoded } from '../client/producer/bodies.js';
import { checkList, encodeAll } from '../client/producer/encode-all.js';
import { Publication } from '../client/producer/publication.js';
import { type Body, checkTopicName, isTopic, type Topic } from '../client/topic.js';
import { invalidOption } from '../errors.js';
import { type Duration, longDuration, MAX_LONG_MS } from '../formats/duration.js';
import { isTracing } from '../tracing/opentelemetry.js';
import type { TracingSettings } from '../tracing/options.js';
import { traceSend } from '../tracing/spans.js';
import { type Key, keyText } from './keys.js';
import type { Messages, Store } from './store.js';
import type { Transaction } from './transactions.js';

export interface OutboxPublishOptions<KeyOption = Key> {
  /** How long from now the message is due, up to 366 days. */
  delay?: Duration | undefined;
  /** When it is due, up to 366 days ahead. A time that has passed means now. */
  at?: Date | undefined;
  /** Replaces the waiting row of this topic and key, and lets `cancel` find this one. */
  key?: KeyOption | undefined;
}

const MAX_BODY_BYTES = 64 * 1024 * 1024;

const optionsSchema = z.strictObject({
  delay: longDuration().optional(),
  at: z
    .custom<Date>(
      (value) => z.date().safeParse(value).success,
      'which is not a valid Date. Write, for example, new Date(order.dueAt).',
    )
    .optional(),
  key: z.unknown().optional(),
});

/** Publishes as part of a PostgreSQL transaction: if and when that commits. Inject it. */
export class Outbox {
  readonly #store: Store;
  readonly #tracing: TracingSettings;

  constructor(store: Store, tracing: TracingSettings) {
    this.#store = store;
    this.#tracing = tracing;
  }

  /** Checks the body as `Producer` does, and writes a row in `tx`. */
  async publish<To extends string | Topic>(
    tx: Transaction,
    topic: To,
    body: Body<To>,
    options: OutboxPublishOptions = {},
  ): Promise<void> {
    const call = 'outbox.publish';
    const name = nameOf(call, topic);
    const { key, ...time } = readOptions(call, options);
    const keys = key === undefined ? [] : [keyText(call, key)];
    await this.#write(call, tx, { topic, name, values: [body], keys, ...time });
  }

  /** Writes a row for each body, or none if one of them does not fit. Here `key` is a function of the body. */
  async publishMany<To extends string | Topic>(
    tx: Transaction,
    topic: To,
    bodies: Iterable<Body<To>>,
    options: OutboxPublishOptions<(body: Body<To>) => Key> = {},
  ): Promise<void> {
    const call = 'outbox.publishMany';
    const name = nameOf(call, topic);
    checkList(bodies);
    const { key, ...time } = readOptions(call, options);
    if (key !== undefined && typeof key !== 'function') {
      throw invalidOption(
        `${call} was given one key for all its bodies, so each would replace the last. Write key: (body) => body.id.`,
      );
    }
    const values = Array.from(bodies);
    const keys = key ? values.map((value) => keyText(call, options.key!(value))) : [];
    if (values.length > 0)
      await this.#write(call, tx, { topic, name, values, keys, batchSize: values.length, ...time });
  }

  /** Takes the waiting row of this topic and key away. False if there is none, or the relay has taken it. */
  async cancel(tx: Transaction, topic: string | Topic, key: Key): Promise<boolean> {
    const call = 'outbox.cancel';
    return this.#store.cancel(call, tx, nameOf(call, topic), keyText(call, key));
  }

  #write(
    call: string,
    tx: Transaction,
    { topic, name, values, keys, batchSize, delay, at }: Request,
  ): Promise<void> {
    const { copies = 1, minCopies = 1 }: Partial<Topic> = isTopic(topic) ? topic : {};
    const write = async (mark?: (json: string) => string): Promise<void> => {
      const encoded = encodeAll(topic, values, mark);
      // Bytes are copied before any wait, since the caller may use its buffer again.
      const bodies = Array.isArray(encoded) ? encoded : await encoded;
      const all = bodies.map((body, index) => ({ body: bytesOf(name, body), key: keys[index] }));
      const rows = keys.length > 1 ? [...new Map(all.map((row) => [row.key, row])).values()] : all;
      await this.#store.add(call, tx, { topic: name, copies, minCopies, delay, at, rows });
    };
    return isTracing() ? traceSend(this.#tracing, name, batchSize, write) : write();
  }
}

interface Request extends Pick<Messages, 'delay' | 'at'> {
  topic: string | Topic;
  name: string;
  values: unknown[];
  /** One for each value, or none. */
  keys: string[];
  batchSize?: number;
}

function nameOf(call: string, topic: unknown): string {
  const name = isTopic(topic) ? topic.name : topic;
  if (typeof name !== 'string') {
    throw invalidOption(
      `The second argument of ${call} is not a topic. The transaction comes first, then the topic.`,
    );
  }
  checkTopicName(name);
  return name;
}

function readOptions(call: string, options: unknown): Pick<Messages, 'delay' | 'at'> & { key: unknown } {
  const { delay, at, key } = checkOptions(call, optionsSchema, options);
  if (at && delay !== undefined) throw invalidOption(`${call} has both delay and at. Keep one.`);
  const ahead = at ? at.getTime() - Date.now() : 0;
  if (ahead > MAX_LONG_MS) {
    throw invalidOption(
      `${call} at is ${at!.toISOString()}, which is too far ahead. Choose a time within 366 days.`,
    );
  }
  return { delay: delay ?? 0, at: ahead > 0 ? at : undefined, key };
}

function bytesOf(topic: string, body: Encoded): Buffer {
  if (new Publication(topic, body, 0).size <= MAX_BODY_BYTES) return Buffer.from(body);
  throw invalidOption(
    `A body for ${topic} is larger than the outbox's 64 MiB. Publish a reference to the data.`,
  );
}
