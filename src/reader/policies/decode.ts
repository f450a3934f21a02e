import { messageOf } from '../../errors.js';
import { parseJson } from '../../formats/json.js';
import { decodeText, isPlainUtf8 } from '../../formats/text.js';
import { isThenable } from '../core/callbacks.js';
import type { Delivery } from '../core/delivery.js';
import type { Incoming } from '../core/incoming.js';
import { discardOn } from '../core/options.js';
import type { Answer } from '../core/outcomes.js';
import { definePolicy, whenInvalidOf } from '../core/policy.js';
import type { Admission } from '../core/shapes.js';

const DECODERS = {
  json: decodeJson,
  text: textOf,
  buffer: ({ body }: Incoming): Buffer => body,
};

export const decode = definePolicy({
  name: 'Decode',
  create(_, { definition, callbacks }) {
    const { channel, routes, decode: chosen } = definition;
    const decoder = typeof chosen === 'function' ? ({ body }: Incoming) => chosen(body) : DECODERS[chosen];
    // A body that can't be decoded has no route, so it is dropped only if every route would drop it.
    const keeps = routes.some((route) => discardOn(channel, whenInvalidOf(route)) === 'deadLetter');
    const refuse = (error: unknown): Answer => ({
      name: keeps ? 'deadLettered' : 'dropped',
      reason: `undecodable body: ${messageOf(error)}`,
      fault: 'invalid',
    });
    const later = (delivery: Delivery, decoding: PromiseLike<unknown>): Promise<Admission> => {
      const decoded = Promise.resolve(decoding).then((payload) => void (delivery.payload = payload), refuse);
      return callbacks.withTimeout(delivery, 'The decode of @Handler', decoded);
    };
    const mayWait = typeof chosen === 'function';
    const admit = (delivery: Delivery): Admission | Promise<Admission> => {
      try {
        delivery.payload = decoder(delivery.message);
      } catch (error) {
        return refuse(error);
      }
      return mayWait && isThenable(delivery.payload) ? later(delivery, delivery.payload) : undefined;
    };
    return { step: { admit } };
  },
});

function textOf(message: Incoming): string {
  const text = message.utf8?.();
  return text !== undefined && isPlainUtf8(text) ? text : decodeText(message.body);
}

function decodeJson(message: Incoming): unknown {
  try {
    return parseJson(textOf(message));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // V8's own message quotes the body, which stays out of logs.
    const where = / at position \d+/.exec(error.message)?.[0] ?? '';
    throw new SyntaxError(`not valid JSON${where}`, { cause: error });
  }
}
