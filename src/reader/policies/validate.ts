import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import { describeIssues, isSchema, NOT_A_SCHEMA } from '../../formats/schema.js';
import { isThenable } from '../core/callbacks.js';
import type { Delivery } from '../core/delivery.js';
import { discarded, discardOn, discardSchema } from '../core/options.js';
import { definePolicy } from '../core/policy.js';
import type { Admission } from '../core/shapes.js';

const validateSchema = z.strictObject({
  schema: z.custom<StandardSchemaV1>(isSchema, NOT_A_SCHEMA),
  /** Default `'deadLetter'`. */
  whenInvalid: discardSchema,
});

export type ValidateOptions = Omit<z.input<typeof validateSchema>, 'schema'>;

type Result = StandardSchemaV1.Result<unknown>;

export const validate = definePolicy({
  name: 'Validate',
  schema: validateSchema,
  create({ schema, whenInvalid }, { definition, callbacks }) {
    const standard = schema['~standard'];
    const name = discarded(discardOn(definition.channel, whenInvalid));
    const judge = (delivery: Delivery, result: Result): Admission => {
      if (result.issues)
        return { name, reason: `invalid body: ${describeIssues(result.issues)}`, fault: 'invalid' };
      delivery.payload = result.value;
      return undefined;
    };
    const later = (delivery: Delivery, result: PromiseLike<Result>): Promise<Admission> =>
      callbacks
        .withTimeout(delivery, 'The schema of @Validate', result)
        .then((settled) => judge(delivery, settled));
    // A schema that throws has not judged the body, so that is a failure, and the message is tried again.
    const admit = (delivery: Delivery): Admission | Promise<Admission> => {
      const result = standard.validate(delivery.payload);
      return isThenable(result) ? later(delivery, result) : judge(delivery, result);
    };
    return { step: { admit } };
  },
});
