// In AsyncAPI's words, an NSQ topic is a channel, and a reader is an operation.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Topic } from '../../client/topic.js';
import { messageOf } from '../../errors.js';
import { isEphemeral } from '../../protocol/names.js';
import type { ReaderDefinition, Route } from '../../reader/core/definition.js';
import { validate } from '../../reader/policies/validate.js';
import { settingsOf } from '../../reader/core/policy.js';
import { allowTraceField, type JsonSchema, jsonSchemaOf } from './json-schema.js';

export interface ServiceOutline {
  name?: string | undefined;
  readers: ReaderDefinition[];
  topics: Topic[];
  traceField?: string | undefined;
}

interface Reference {
  $ref: string;
}

interface Channel {
  id: string;
  messages: Record<string, object>;
  /** Readers of one topic often share a schema, and then share its message. */
  known: { schema: StandardSchemaV1 | undefined; contentType: string; reference: Reference }[];
}

const JSON_TYPE = 'application/json';
const CONTENT_TYPES = new Map<unknown, string>([
  ['json', JSON_TYPE],
  ['text', 'text/plain'],
]);

export function describeService(
  info: { title: string; version: string },
  { readers, topics, traceField }: ServiceOutline,
  warn: (line: string) => void,
): object {
  const channels = new Map<string, Channel>();
  const schemas: Record<string, JsonSchema> = {};
  const operations: Record<string, object> = {};

  const channelOf = (topic: string): Channel => {
    const ids = [...channels.values()].map(({ id }) => id);
    if (!channels.has(topic)) channels.set(topic, { id: freeId(topic, ids), messages: {}, known: [] });
    return channels.get(topic)!;
  };
  const payloadOf = (name: string, schema: StandardSchemaV1): Reference | undefined => {
    const id = freeId(name, Object.keys(schemas));
    const $ref = `#/components/schemas/${id}`;
    try {
      schemas[id] = jsonSchemaOf(schema, $ref);
    } catch (error) {
      return void warn(`The message ${name} is listed without its schema: ${messageOf(error)}.`);
    }
    if (traceField) allowTraceField(schemas[id], traceField);
    return { $ref };
  };
  const messageOn = (
    topic: string,
    name: string,
    contentType: string,
    schema?: StandardSchemaV1,
  ): Reference => {
    const channel = channelOf(topic);
    const same = channel.known.find((each) => each.schema === schema && each.contentType === contentType);
    if (same) return same.reference;
    const id = freeId(name, Object.keys(channel.messages));
    channel.messages[id] = { name, contentType, payload: schema && payloadOf(name, schema) };
    const reference = { $ref: `#/channels/${channel.id}/messages/${id}` };
    channel.known.push({ schema, contentType, reference });
    return reference;
  };

  const read = new Set(readers.flatMap(({ routes }) => routes.map(schemaOf)));
  for (const { topic, channel, id, handler, decode, routes } of readers) {
    const contentType = CONTENT_TYPES.get(decode) ?? 'application/octet-stream';
    const messages = routes.map((route) => {
      const schema = schemaOf(route);
      const shared = routes.length > 1 && routes.every((other) => schemaOf(other) === schema);
      return messageOn(topic, [topic, ...(shared ? [] : route.values)].join('.'), contentType, schema);
    });
    operations[freeId(`${topic}.${channel}`, Object.keys(operations))] = {
      action: 'receive',
      title: id,
      summary: `Handled by ${handler}.`,
      channel: { $ref: `#/channels/${channelOf(topic).id}` },
      messages: [...new Set(messages)],
      'x-nsq-channel': channel,
    };
  }
  for (const { name, schema } of topics) {
    if (!read.has(schema) || !channels.has(name)) messageOn(name, name, JSON_TYPE, schema);
  }

  const entries = [...channels].map(([topic, { id, messages }]): [string, object] => [
    id,
    // An address may not hold a "#".
    { title: topic, address: isEphemeral(topic) ? encodeURIComponent(topic) : topic, messages },
  ]);
  return {
    asyncapi: '3.0.0',
    info,
    channels: Object.fromEntries(entries),
    operations,
    components: { schemas },
  };
}

/** A key that AsyncAPI allows, that a `$ref` can hold as it is, and that is not taken. */
function freeId(name: string, taken: string[]): string {
  const stem = name.replace(/[^\w.-]/g, '_').replace(/^__proto__$/, '_proto_');
  let id = stem;
  for (let count = 2; taken.includes(id); count++) id = `${stem}_${count}`;
  return id;
}

export function schemaOf(route: Route): StandardSchemaV1 | undefined {
  return settingsOf([route], validate)[0]?.schema;
}
