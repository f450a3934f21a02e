import { z } from 'zod';
import { invalidOption } from '../../errors.js';
import { MAX_LANES } from '../../formats/lane.js';
import { isEphemeral } from '../../protocol/names.js';
import { callback, keySchema } from '../core/options.js';
import { definePolicy } from '../core/policy.js';

const fairSchema = z.strictObject({
  /** Whose message it is. */
  key: keySchema,
  /** A key's share of the calls, beside those of other keys. Default 1. */
  weight: callback<(payload: never) => number>("(mail: Mail) => (mail.plan === 'pro' ? 3 : 1)").optional(),
  /** So many heavy keys have a topic each, and more share them. Default 8. */
  lanes: z.int().min(1).max(MAX_LANES).default(8),
});

export type FairOptions = z.input<typeof fairSchema>;

/** Only settings. The order of calls and the lanes are the scheduler's. */
export const fair = definePolicy({
  name: 'Fair',
  schema: fairSchema,
  wholeReader: true,
  complete(settings, { topic, channel }) {
    if (!isEphemeral(channel) && !isEphemeral(topic)) return settings;
    throw invalidOption(
      'keeps messages in topics of its own, which would outlive an #ephemeral topic or channel. Use a durable one.',
    );
  },
});
