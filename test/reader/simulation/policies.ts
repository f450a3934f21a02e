// What the simulation stacks. To add a policy, give it a group here, and say what it promises.
import {
  Backoff,
  Batch,
  CircuitBreaker,
  Concurrency,
  Debounce,
  Dedupe,
  Fair,
  RateLimit,
  Toggle,
} from '../../../src/index.js';

const byKey = (job) => job.key;
const slots = (options) => ({ decorator: Concurrency(options), slots: options });
const rate = (options) => ({ decorator: RateLimit(options), rate: options });

/** Messages are published in the order of their ids, which is what nsqd's timestamps say. */
function debounce(options) {
  const { version = () => 0 } = options;
  const isNewer = (one, other) =>
    one.job.product === other.job.product && (version(one.job) - version(other.job) || one.id - other.id) > 0;
  const faultOf = (earlier, later) => {
    const any = (isSo) => earlier.messages.some((one) => later.messages.some((other) => isSo(one, other)));
    if (any(isNewer)) return 'an older message ran after a newer';
    return (
      earlier.endedAt > later.at &&
      any((one, other) => one.job.product === other.job.product) &&
      'a key had two calls'
    );
  };
  return {
    decorator: Debounce({ key: (job) => job.product, ...options }),
    // So the newest of each key must be handled or dead-lettered.
    maySkip: (message, messages) => messages.some((other) => isNewer(other, message)),
    // An instance goes on by itself after 5 s without Redis.
    check: (calls, run) =>
      calls.flatMap((later, at) =>
        calls.slice(0, at).flatMap((earlier) => {
          const fault = faultOf(earlier, later);
          // A key is taken when its message arrives, which may be long before its call.
          const from = Math.min(earlier.sentAt, later.sentAt);
          const isExcused = () => run.troubled(from, later.at, 'forget') || run.wasAway(5000, from, later.at);
          return fault && !isExcused() ? `${fault}, at ${earlier.at} and ${later.at}` : [];
        }),
      ),
  };
}

/**
 * A reader gets at most one of each group. Beside its decorator, a policy may have:
 *
 *     slots, rate                  the options of a limit, which must hold, and may keep a message waiting
 *     hold                         the hold that shows when it is reached, for a limit whose number only it knows
 *     flood                        how many messages of one key it takes to bring it into play
 *     maySkip(message, messages)   whether a good message may be finished without a call
 *     check(calls, run)            what else was broken, as a list of sentences, given the calls of its reader
 */
export const POLICIES = [
  {
    'two at once': slots({ limit: 2 }),
    'six at once in a pool': slots({ limit: 6, pool: 'db' }),
    'slots that are never reached': slots({ limit: 1000 }),
    'automatic concurrency': { decorator: Concurrency({ limit: 'auto' }), hold: 'concurrency' },
  },
  {
    'one at a time by key': slots({ limit: 1, key: byKey }),
    'two at once by key in a pool': slots({ limit: 2, key: byKey, pool: 'db' }),
  },
  {
    'a paced rate': rate({ limit: 6, per: 1000 }),
    'a pooled rate with a cost': rate({
      limit: 30,
      per: 2000,
      pool: 'api',
      cost: (job) => 1 + (job.key % 3),
    }),
    'a rate that is never reached': rate({ limit: 10_000, per: 1000 }),
    'a rate that requeues': rate({ limit: 8, per: 1000, whenLimited: 'requeue' }),
  },
  { 'a rate by key': rate({ limit: 3, per: 1500, key: byKey }) },
  {
    'debounce by version': debounce({ wait: '300ms', version: (job) => job.version }),
    'debounce by time, with no wait': debounce({ wait: 0 }),
  },
  {
    fairness: { decorator: Fair({ key: byKey }), flood: 70 },
    'fairness with one lane': { decorator: Fair({ key: byKey, lanes: 1 }), flood: 70 },
  },
  { batches: { decorator: Batch({ size: 4, wait: '200ms' }) } },
  {
    dedupe: {
      decorator: Dedupe({ key: (job) => job.order, window: '1h' }),
      maySkip: ({ job }, messages) => messages.some((twin) => twin.handled && twin.job.order === job.order),
      check: (calls, { troubled }) =>
        calls.flatMap(({ at, sentAt, messages }) => {
          const twin = calls.find((earlier) => {
            const isTwin = ({ job }) =>
              !job.failures && !job.slowDowns && messages.some((each) => each.job.order === job.order);
            return earlier.at < at && earlier.messages.length === 1 && earlier.messages.some(isTwin);
          });
          return twin && !troubled(Math.min(twin.sentAt, sentAt) - 1500, at)
            ? `a twin ran at ${at}, after that at ${twin.at}`
            : [];
        }),
    },
  },
  {
    'no backoff': { decorator: Backoff(false) },
    'a breaker': { decorator: CircuitBreaker({ resetAfter: '2s' }) },
  },
  { 'a toggle that requeues': { decorator: Toggle({ whenDisabled: 'requeue' }) } },
];
