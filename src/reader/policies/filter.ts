import { z } from 'zod';
import { isThenable } from '../core/callbacks.js';
import type { Answer } from '../core/outcomes.js';
import { callback } from '../core/options.js';
import { definePolicy } from '../core/policy.js';
import type { Admission } from '../core/shapes.js';

export type Predicate = (payload: never) => boolean | Promise<boolean>;

const FILTERED: Answer = { name: 'skipped', reason: 'filtered out' };

export const filter = definePolicy({
  name: 'Filter',
  schema: z.strictObject({ predicate: callback<Predicate>('(click: Click) => !click.bot') }),
  create: ({ predicate }, { callbacks }) => ({
    step: {
      admit(delivery) {
        const wanted = predicate(delivery.payload as never);
        if (!isThenable(wanted)) return judge(wanted);
        return callbacks.withTimeout(delivery, 'The predicate of @Filter', wanted).then(judge);
      },
    },
  }),
});

function judge(wanted: unknown): Admission {
  return wanted ? undefined : FILTERED;
}
