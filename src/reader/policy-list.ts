import type { z } from 'zod';
import { backoff } from './policies/backoff/backoff.js';
import { batch } from './policies/batch.js';
import { breaker } from './policies/breaker.js';
import { concurrency } from './policies/concurrency/concurrency.js';
import { debounce } from './policies/debounce/debounce.js';
import { decode } from './policies/decode.js';
import { dedupe } from './policies/dedupe.js';
import { fair } from './policies/fair.js';
import { filter } from './policies/filter.js';
import { maxAge } from './policies/max-age.js';
import { rateLimit } from './policies/rate-limit/rate-limit.js';
import { retry } from './policies/retry.js';
import { route } from './policies/route.js';
import { throttle } from './policies/throttle.js';
import { toggle } from './policies/toggle.js';
import { traceField } from './policies/trace-field.js';
import { validate } from './policies/validate.js';

/** Every policy. Their steps run in this order, so what is dear or shared comes late. */
export const POLICIES = [
  toggle,
  decode,
  traceField,
  route,
  validate,
  filter,
  maxAge,
  fair,
  dedupe,
  debounce,
  backoff,
  breaker,
  concurrency,
  throttle,
  rateLimit,
  batch,
  retry,
] as const;

/** Each policy's options under its name in camelCase. `false` takes the policy away. */
export type PolicyOptions = {
  [Each in (typeof POLICIES)[number] as Uncapitalize<NameOf<Each>>]?: OptionsOf<Each> | false;
};

type NameOf<Each extends { name: string }> = [GivenTo<Each>] extends [never] ? never : Each['name'];
type OptionsOf<Each> = Partial<GivenTo<Each>> | Partial<GivenTo<Each>>[];
type GivenTo<Each> = Each extends { schema?: z.ZodType<unknown, infer Options> } ? Options : never;
