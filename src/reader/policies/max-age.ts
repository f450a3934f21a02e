import { z } from 'zod';
import { duration, formatDuration } from '../../formats/duration.js';
import type { Delivery } from '../core/delivery.js';
import type { Answer } from '../core/outcomes.js';
import { discarded } from '../core/options.js';
import { definePolicy } from '../core/policy.js';

const maxAgeSchema = z.strictObject({
  /** Counted from when nsqd took the message. */
  age: duration({ min: 1, max: Number.MAX_SAFE_INTEGER }),
  /** Default `'drop'`. */
  whenExpired: z.enum(['drop', 'deadLetter']).default('drop'),
});

export type MaxAgeOptions = Omit<z.input<typeof maxAgeSchema>, 'age'>;

export const maxAge = definePolicy({
  name: 'MaxAge',
  schema: maxAgeSchema,
  create({ age, whenExpired }, { clock }) {
    const expired: Answer = {
      name: discarded(whenExpired),
      reason: `older than its maximum age of ${formatDuration(age)}`,
    };
    const judge = ({ message: { publishedAt, timestampMs }, replayed }: Delivery): Answer | undefined => {
      const ageMs = publishedAt === undefined ? Date.now() - timestampMs : clock.now() - publishedAt;
      return ageMs > age && !replayed ? expired : undefined;
    };
    // On arrival too, so that an old backlog waits for no batch and no free slot.
    return { step: { admit: judge, confirm: judge } };
  },
});
