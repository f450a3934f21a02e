import { z } from 'zod';
import { invalidOption } from '../../errors.js';
import { duration } from '../../formats/duration.js';
import { definePolicy } from '../core/policy.js';

const batchSchema = z.strictObject({
  /** The most items in a call. At most `maxInFlight`. */
  size: z.int().min(1),
  /** How long the first item waits for the batch to fill. */
  wait: duration(),
});

export type BatchOptions = z.input<typeof batchSchema>;

/** The scheduler forms batches by its settings. */
export const batch = definePolicy({
  name: 'Batch',
  schema: batchSchema,
  complete(settings, { maxInFlight }) {
    if (settings.size <= maxInFlight) return settings;
    const problem = `size is ${settings.size}, so a batch would never fill: maxInFlight is ${maxInFlight}`;
    throw invalidOption(`${problem}. Raise maxInFlight in @Handler, or lower the size.`);
  },
});
