import type { StandardSchemaV1 } from '@standard-schema/spec';
import { z } from 'zod';
import type { Delivery, Step } from '../delivery.js';
import { type Host, isThenable } from '../host.js';
import { type Discard, discarded, discardSchema } from './options.js';

const MAX_ISSUES_SHOWN = 5;

export const validateSchema = z.strictObject({
  schema: z.custom<StandardSchemaV1>(
    (value) =>
      typeof (value as Partial<StandardSchemaV1> | undefined)?.['~standard']?.validate === 'function',
    'which is not a zod schema or another Standard Schema. If it is imported, look for an import cycle.',
  ),
  /** Default `'deadLetter'`. */
  whenInvalid: discardSchema,
});

export type ValidateOptions = Omit<z.input<typeof validateSchema>, 'schema'>;
export type ValidateSettings = z.output<typeof validateSchema> & { whenInvalid: Discard };

type Result = StandardSchemaV1.Result<unknown>;

export function validateStep(host: Host, { schema, whenInvalid }: ValidateSettings, next: Step): Step {
  const standard = schema['~standard'];
  const judge = (delivery: Delivery, result: Result): void => {
    if (result.issues) {
      const reason = `invalid body: ${describe(result.issues)}`;
      return host.answer(delivery, { name: discarded(whenInvalid), reason, fault: 'invalid' });
    }
    delivery.payload = result.value;
    next(delivery);
  };
  const later = (delivery: Delivery, result: PromiseLike<Result>): void =>
    host.resume(delivery, result, (settled) => judge(delivery, settled));
  return (delivery) => {
    let result: Result | PromiseLike<Result>;
    try {
      result = standard.validate(delivery.payload);
    } catch (error) {
      // A schema that throws has not judged the body, so the message is tried again.
      return host.fail(delivery, error);
    }
    if (isThenable(result)) later(delivery, result);
    else judge(delivery, result);
  };
}

function describe(issues: readonly StandardSchemaV1.Issue[]): string {
  const shown = issues.slice(0, MAX_ISSUES_SHOWN).map(({ path = [], message }) => {
    const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
    return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
  });
  const more = issues.length - shown.length;
  return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
}
