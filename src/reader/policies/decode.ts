import { z } from 'zod';
import { messageOf } from '../../errors.js';
import { parseJson } from '../../formats/json.js';
import { decodeText, isPlainUtf8 } from '../../formats/text.js';
import type { Delivery, Incoming, Step } from '../delivery.js';
import { type Host, isThenable } from '../host.js';
import { type Discard, discarded } from './options.js';

const DECODERS = {
  json: decodeJson,
  text: textOf,
  buffer: ({ body }: Incoming): Buffer => body,
};

type Decode = keyof typeof DECODERS | ((body: Buffer) => unknown);

export const decodeSchema = z.custom<Decode>(
  (value) => typeof value === 'function' || (typeof value === 'string' && Object.hasOwn(DECODERS, value)),
  "which is not 'json', 'text', 'buffer' or a function of the body.",
);

export function decodeStep(host: Host, decode: Decode, whenInvalid: Discard, next: Step): Step {
  const decoder = typeof decode === 'function' ? ({ body }: Incoming) => decode(body) : DECODERS[decode];
  const refuse = (delivery: Delivery, error: unknown): void => {
    const reason = `undecodable body: ${messageOf(error)}`;
    host.answer(delivery, { name: discarded(whenInvalid), reason, fault: 'invalid' });
  };
  const later = (delivery: Delivery, decoding: PromiseLike<unknown>): void => {
    const settled = decoding.then(undefined, (error: unknown) => refuse(delivery, error));
    host.resume(delivery, settled, (payload) => {
      delivery.payload = payload;
      next(delivery);
    });
  };
  const mayWait = typeof decode === 'function';
  return (delivery) => {
    try {
      delivery.payload = decoder(delivery.message);
    } catch (error) {
      return refuse(delivery, error);
    }
    if (mayWait && isThenable(delivery.payload)) later(delivery, delivery.payload);
    else next(delivery);
  };
}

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
