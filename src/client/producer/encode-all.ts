// What the producer and the outbox do with a list of bodies.
import { invalidOption } from '../../errors.js';
import { isTopic, type Topic } from '../topic.js';
import { type Encoded, encodeBody, encodeChecked } from './bodies.js';

export function checkList(bodies: Iterable<unknown>): void {
  if (typeof bodies !== 'object' || ArrayBuffer.isView(bodies) || !bodies?.[Symbol.iterator]) {
    throw invalidOption('publishMany takes a list of bodies. Use publish for one.');
  }
}

/** It gives a promise only for an asynchronous schema. `mark` adds a trace to JSON. */
export function encodeAll(
  topic: string | Topic,
  values: unknown[],
  mark?: (json: string) => string,
): Encoded[] | Promise<Encoded[]> {
  if (!isTopic(topic)) return values.map((value) => encodeBody(topic, value, mark));
  const marked = (texts: string[]): string[] => (mark ? texts.map(mark) : texts);
  const checked = encodeChecked(topic, values);
  return Array.isArray(checked) ? marked(checked) : checked.then(marked);
}
