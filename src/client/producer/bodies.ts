// From what a caller publishes to what is sent.
import { types } from 'node:util';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalidOption, messageOf } from '../../errors.js';
import { parseJson, stringifyJson } from '../../formats/json.js';
import { findLoss, type Loss, lossOfPending } from '../../formats/json-losses.js';
import { printable } from '../../formats/text.js';
import { describeIssues } from '../../formats/schema.js';
import type { Topic } from '../topic.js';

const MAX_PATH_SHOWN = 200;

export type Encoded = string | Uint8Array;

/** Bytes and strings go as they are, the rest as JSON, which `mark` may add a trace to. */
export function encodeBody(topic: string, value: unknown, mark?: (json: string) => string): Encoded {
  if (typeof value === 'string' || value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (types.isAnyArrayBuffer(value)) return new Uint8Array(value);
  const json = toJson(topic, value, 'Pass bytes, a string or a JSON value.');
  return mark ? mark(json) : json;
}

/**
 * The JSON of each value, if all of them fit the schema. It judges what a reader will decode, since JSON
 * changes some values: a `Date` that fits here would arrive as a string that doesn't.
 */
export function encodeChecked({ name, schema }: Topic, values: unknown[]): string[] | Promise<string[]> {
  const texts = values.map((value) => toJson(name, value, 'Pass a JSON value.'));
  const judge = (results: StandardSchemaV1.Result<unknown>[]): string[] => {
    const index = results.findIndex(({ issues }) => issues);
    if (index < 0) return texts;
    const which = texts.length > 1 ? `No message was sent: the body at index ${index}` : 'A body';
    const issues = describeIssues(results[index]!.issues!);
    throw invalidOption(`${which} for ${name}, read back from JSON, does not fit its schema: ${issues}`);
  };
  const results = texts.map((text) => readBack(name, text)).map((body) => schema['~standard'].validate(body));
  if (results.every((result): result is StandardSchemaV1.Result<unknown> => !('then' in result))) {
    return judge(results);
  }
  return Promise.all(results.map((result) => Promise.resolve(result))).then(judge);
}

function toJson(topic: string, value: unknown, fix: string): string {
  let json, loss;
  try {
    json = stringifyJson(value);
    loss = findLoss(value);
  } catch (error) {
    // A query builder refers to itself, and the forgotten await is the better thing to say.
    loss = lossOfPending(value);
    if (!loss) throw invalidOption(`A body for ${topic} cannot be written as JSON: ${messageOf(error)}`);
  }
  if (loss) throw invalidOption(`A body for ${topic} ${describeLoss(loss)}`);
  if (json !== undefined) return json;
  throw invalidOption(`A body for ${topic} is of type ${typeof value}. ${fix}`);
}

function describeLoss({ path, what, fix }: Loss): string {
  const where = printable(path.join('.').slice(0, MAX_PATH_SHOWN));
  return `${path.length > 0 ? `has ${what} at ${where}` : `is ${what}`}, which JSON does not keep. ${fix}`;
}

function readBack(topic: string, json: string): unknown {
  try {
    return parseJson(json);
  } catch (error) {
    throw invalidOption(`A body for ${topic} could not be read by a reader: ${messageOf(error)}`);
  }
}
