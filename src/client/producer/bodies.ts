// From what a caller publishes to what is sent.
import { types } from 'node:util';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalidOption, messageOf } from '../../errors.js';
import { isBlankKey } from '../../formats/blank-key.js';
import { parseJson, stringifyJson } from '../../formats/json.js';
import { findLoss, type Loss, lossOfPending } from '../../formats/json-losses.js';
import { printable } from '../../formats/text.js';
import { describeIssues } from '../../formats/schema.js';
import { messageIdOf, type Topic } from '../topic.js';

const MAX_PATH_SHOWN = 200;
const CHANGING_ID =
  'gets another id each time that it is read, so readers would handle every copy. Make the id before you publish, and put it in the body.';

type Result = StandardSchemaV1.Result<unknown>;

export type Encoded = string | Uint8Array;

/** Bytes and strings go as they are, the rest as JSON, which `mark` may add a trace to. */
export function encodeBody(topic: string, value: unknown, mark?: (json: string) => string): Encoded {
  if (typeof value === 'string' || value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  // The first test spares most bodies the second, which is a call into C++.
  if ((value as ArrayBuffer | null)?.byteLength !== undefined && types.isAnyArrayBuffer(value))
    return new Uint8Array(value);
  const json = toJson(topic, value, 'Pass bytes, a string or a JSON value.');
  return mark ? mark(json) : json;
}

/**
 * The JSON of each value, if all of them fit the schema and have an id where the topic asks for one. It judges what a
 * reader will decode, since JSON changes some values: a `Date` that fits here would arrive as a string that doesn't.
 */
export function encodeChecked(topic: Topic, values: unknown[]): string[] | Promise<string[]> {
  const texts = values.map((value) => toJson(topic.name, value, 'Pass a JSON value.'));
  const refuse = (index: number, problem: string): never => {
    const which = texts.length > 1 ? `No message was sent: the body at index ${index}` : 'A body';
    throw invalidOption(`${which} for ${topic.name}${problem}`);
  };
  const idAt = (index: number, result: Result): string => {
    try {
      return messageIdOf(topic, result.issues ? undefined : result.value);
    } catch (error) {
      return refuse(index, ` has no id: ${messageOf(error)}`);
    }
  };
  return readAll(topic, texts, (results) => {
    const index = results.findIndex(({ issues }) => issues);
    if (index >= 0) {
      const issues = describeIssues(results[index]!.issues!);
      refuse(index, `, read back from JSON, does not fit its schema: ${issues}`);
    }
    if (!topic.id) return texts;
    const ids = results.map((result, index) => idAt(index, result));
    const blank = ids.findIndex(isBlankKey);
    if (blank >= 0) refuse(blank, ' has a blank id, which identifies nothing. Give each message its own.');
    // An id that is not in the text may be made up at each reading, by the function or by a default of the schema.
    const doubtful = [...ids.keys()].filter((index) => !texts[index]!.includes(ids[index]!));
    const toReadAgain = doubtful.map((index) => texts[index]!);
    return readAll(topic, toReadAgain, (again) => {
      const changed = doubtful.find((index, place) => idAt(index, again[place]!) !== ids[index]);
      if (changed !== undefined) refuse(changed, ` ${CHANGING_ID}`);
      return texts;
    });
  });
}

/** Reads the texts as a reader would, and gives the results to `judge`: at once, unless the schema is asynchronous. */
function readAll(
  { name, schema }: Topic,
  texts: string[],
  judge: (results: Result[]) => string[] | Promise<string[]>,
): string[] | Promise<string[]> {
  const results = texts.map((text) => readBack(name, text)).map((body) => schema['~standard'].validate(body));
  if (results.every((result): result is Result => !('then' in result))) return judge(results);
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
