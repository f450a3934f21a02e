import { channel } from 'node:diagnostics_channel';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import { invalidOption } from '../errors.js';
import { type Duration, longDuration } from '../formats/duration.js';
import { isSchema, NOT_A_SCHEMA } from '../formats/schema.js';
import { isValidName, NAME_RULE } from '../protocol/names.js';

/** Hears of each `defineTopic`, so that `queuereader asyncapi` can list topics and no one else keeps them. */
export const TOPIC_DEFINED = 'queuereader:topic';

/** A topic's name, with the schema of its messages. */
export interface Topic<Schema extends StandardSchemaV1 = StandardSchemaV1> {
  readonly name: string;
  readonly schema: Schema;
  readonly id?: (payload: never) => MessageId;
  /** In milliseconds. It and the two below are there if `id` is. */
  readonly window?: number;
  readonly copies?: number;
  readonly minCopies?: number;
}

type MessageId = string | number | bigint;

export interface TopicOptions<Payload> {
  /** Identifies a message, not its subject. Every reader of the topic dedupes by it. */
  id?: ((payload: Payload) => MessageId) | undefined;
  /** How long readers remember a finished `id`. Default an hour. */
  window?: Duration | undefined;
  /** How many different nodes each message goes to. Default 1. */
  copies?: number | undefined;
  /** With fewer nodes than this, a publish rejects. Default 1. */
  minCopies?: number | undefined;
}

const MAX_COPIES = 8;

const countSchema = z
  .custom<number>(
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= MAX_COPIES,
    `which is not a number of nodes. Write 1 to ${MAX_COPIES}.`,
  )
  .default(1);

const optionsSchema = z.strictObject({
  id: z
    .custom<Topic['id']>(
      (value) => typeof value === 'function',
      'which is not a function. Write, for example, (order) => order.id.',
    )
    .optional(),
  window: longDuration({ min: 1 }).prefault('1h'),
  copies: countSchema,
  minCopies: countSchema,
});

/** What a handler of the topic is given: its schema's output. */
export type Payload<Of extends Topic> = StandardSchemaV1.InferOutput<Of['schema']>;

/** What may be published: the schema's input, or anything where the topic is only a name. */
export type Body<Of extends string | Topic> = Of extends Topic
  ? StandardSchemaV1.InferInput<Of['schema']>
  : unknown;

/** Names a topic and its schema once, for `@Handler` and for `Producer`. Its messages are JSON. */
export function defineTopic<Schema extends StandardSchemaV1>(
  name: string,
  schema: Schema,
  options: TopicOptions<StandardSchemaV1.InferOutput<Schema>> = {},
): Topic<Schema> {
  checkTopicName(name);
  if (!isSchema(schema)) {
    throw invalidOption(`The schema of the topic ${name} is of type ${typeof schema}, ${NOT_A_SCHEMA}`);
  }
  const topic = Object.freeze({ name, schema, ...checkTopicOptions(name, options) });
  channel(TOPIC_DEFINED).publish(topic);
  return topic;
}

function checkTopicOptions(name: string, options: TopicOptions<never>): Omit<Topic, 'name' | 'schema'> {
  const owner = `The topic ${name}:`;
  const settings = checkOptions(`${owner} defineTopic`, optionsSchema, options);
  const { id, copies, minCopies } = settings;
  if (minCopies > copies) {
    throw invalidOption(
      `${owner} minCopies is ${minCopies}, which is more than copies. Write copies: ${minCopies}.`,
    );
  }
  if (id) return settings;
  if (copies === 1 && options.window === undefined) return {};
  const need =
    copies > 1 ? 'copies needs an id, or readers would handle every copy' : 'window needs an id to remember';
  throw invalidOption(`${owner} ${need}. Add, for example, id: (order) => order.id.`);
}

/** The topic's `id` of a payload, as text. It throws if there is none. */
export function messageIdOf({ name, id }: Topic, payload: unknown): string {
  const value: unknown = id!(payload as never);
  if (typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value)) return String(value);
  const kind = value instanceof Promise ? 'a promise' : `a value of type ${typeof value}`;
  const got = value == null || typeof value === 'number' ? String(value) : kind;
  throw new TypeError(
    `The id of the topic ${name} gave ${got}. It must give a string, a number or a bigint for every message.`,
  );
}

/** It goes by shape, since a package of shared topics may bring its own copy of this one. */
export function isTopic(value: unknown): value is Topic {
  return typeof value === 'object' && value !== null && isSchema((value as Partial<Topic>).schema);
}

export function checkTopicName(name: unknown): asserts name is string {
  if (typeof name === 'string' && isValidName(name)) return;
  const shown = typeof name === 'string' ? JSON.stringify(name.slice(0, 100)) : `of type ${typeof name}`;
  throw invalidOption(`The topic is ${shown}, which is not a name that NSQ takes. ${NAME_RULE}`);
}
