// Tries a body on a reader's own decoding, routing and validation, for `queuereader check`. No handler is called.
import { messageOf } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import type { ReaderDefinition } from '../../reader/core/definition.js';
import { Delivery } from '../../reader/core/delivery.js';
import type { Incoming } from '../../reader/core/incoming.js';
import { decode } from '../../reader/policies/decode.js';
import { route } from '../../reader/policies/route.js';
import { traceField } from '../../reader/policies/trace-field.js';
import { validate } from '../../reader/policies/validate.js';
import { type Parts, type PolicyContext, settingsOf } from '../../reader/core/policy.js';

export interface CheckedBody {
  /** What the schema was given: the decoded body, without its trace field. */
  decoded?: unknown;
  /** The index of the message's route, once it has been routed. */
  route?: number;
  /** `dropped` says that the reader would discard the message without a dead letter. */
  failure?: { step: 'decode' | 'route' | 'validate'; reason: string; dropped: boolean };
}

/** The function that it returns never rejects: what the user's code throws is a failure of that step. */
export function bodyChecker(
  definition: ReaderDefinition,
  field: string | undefined,
): (body: Buffer) => Promise<CheckedBody> {
  const withTimeout = (_: Delivery, what: string, work: PromiseLike<unknown>): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const late = (): void => reject(new Error(`${what} took over ${formatDuration(definition.timeout)}`));
      const timer = setTimeout(late, definition.timeout);
      void Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
  // These steps use nothing else of a reader.
  const context = { definition, traceField: field, callbacks: { withTimeout } } as unknown as PolicyContext;
  const decoders = [decode.create!({}, context), traceField.create!({}, context)];
  const routers = [route.create!({}, context)];
  const validators = definition.routes.map((each) =>
    settingsOf([each], validate).map((settings) => validate.create!(settings, context)),
  );

  return async (body) => {
    const delivery = new Delivery({ body } as Incoming, 0);
    const checked: CheckedBody = {};
    const passes = async (
      step: 'decode' | 'route' | 'validate',
      parts: (Parts | undefined)[],
    ): Promise<boolean> => {
      try {
        for (const part of parts) {
          const answer = await part?.step?.admit(delivery);
          if (!answer) continue;
          checked.failure = { step, reason: answer.reason ?? '', dropped: answer.name === 'dropped' };
          break;
        }
      } catch (error) {
        checked.failure = { step, reason: `${step} threw: ${messageOf(error)}`, dropped: false };
      }
      return !checked.failure;
    };
    if (!(await passes('decode', decoders))) return checked;
    checked.decoded = delivery.payload;
    if (!(await passes('route', routers))) return checked;
    checked.route = delivery.route;
    await passes('validate', validators[delivery.route]!);
    return checked;
  };
}
