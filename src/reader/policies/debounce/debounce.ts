import { crc32 } from 'node:zlib';
import { z } from 'zod';
import type { Turn } from '../../../control/debounce/bursts.js';
import { invalidOption } from '../../../errors.js';
import { formatDuration, longDuration, MAX_LONG_MS } from '../../../formats/duration.js';
import { isThenable } from '../../core/callbacks.js';
import type { Delivery } from '../../core/delivery.js';
import { LEASE_MS, Leases } from '../../core/leases.js';
import { callback, isBlankKey, keyOf, keySchema, scopedKey } from '../../core/options.js';
import type { Answer } from '../../core/outcomes.js';
import { definePolicy, settingsOf } from '../../core/policy.js';
import { retryDelay } from '../../core/retries.js';
import type { Admission } from '../../core/shapes.js';
import { orderOf, versionOf } from './order.js';

const SUPERSEDED: Answer = { name: 'skipped', reason: 'a newer message has its key', tally: 'superseded' };
const LAPSED: Answer = { name: 'handedBack', reason: 'its hold on its key may have lapsed', delay: 0 };
/** Most of a burst is soon superseded. Looking again this early keeps all but the newest out of nsqd's memory. */
const FIRST_LOOK_MS = 2000;
/** While its key has a call, a message comes back this soon, and then less and less often. */
const WHILE_BUSY = { delay: 100, maxDelay: 5000 };
const MAX_WAIT_FACTOR = 10;

const debounceSchema = z.strictObject({
  /** What the messages of one burst have in common. */
  key: keySchema,
  /** The call is made once no message of the key has arrived for this long. 0 only keeps older messages out. */
  wait: longDuration(),
  /** The call is made this long after the burst's first message at the latest. Default ten times `wait`. */
  maxWait: longDuration().optional(),
  /** The newest message has the highest. By default, nsqd's timestamp decides. */
  version: callback<(payload: never) => number | bigint | Date>(
    '(product: Product) => product.version',
  ).optional(),
  /** How long the highest version of a key is remembered. Default `'1d'`. */
  window: longDuration({ min: 1 }).prefault('1d'),
});

export type DebounceOptions = z.input<typeof debounceSchema>;

/** Bodies stay in nsqd. The newest message of a key goes back there until its burst is over, and older ones are skipped. */
export const debounce = definePolicy({
  name: 'Debounce',
  schema: debounceSchema,
  complete(settings) {
    const { wait, maxWait = Math.min(MAX_LONG_MS, MAX_WAIT_FACTOR * wait) } = settings;
    if (maxWait >= wait) return { ...settings, maxWait };
    const [longest, usual] = [maxWait, wait].map(formatDuration);
    throw invalidOption(`has a maxWait of ${longest}, which is below its wait of ${usual}. Raise it.`);
  },
  postpones: () => true,
  create(settings, reader) {
    const { definition, clock, control } = reader;
    const { key, version, wait, maxWait = wait, window } = settings;
    const rule = { wait, maxWait, window, leaseMs: LEASE_MS };
    const dedupes = definition.routes.map((route) => settingsOf([route], { name: 'Dedupe' }).length > 0);
    const leases = new Leases(reader);

    const follow = (delivery: Delivery, turn: Turn): Admission => {
      const { deliveries, history, message } = delivery;
      if (turn === 'superseded') return SUPERSEDED;
      if (turn === 'busy')
        return { name: 'handedBack', reason: 'its key is busy', delay: retryDelay(WHILE_BUSY, deliveries) };
      if (typeof turn === 'number') {
        const unrecorded = message.attempts === 1;
        const delay = unrecorded ? Math.min(FIRST_LOOK_MS, turn) : turn;
        return { name: 'handedBack', reason: 'its burst may go on', delay, unrecorded };
      }
      // The message's age counts from the end of its wait.
      const dueAt = Math.min(clock.unixNow(), message.timestampMs + wait);
      if (dueAt > history.dueAt) delivery.history = { ...history, dueAt };
      return void leases.hold(delivery, turn);
    };
    const admit = (delivery: Delivery): Admission | Promise<Admission> => {
      const { message, payload, replayed, route } = delivery;
      const name = keyOf('@Debounce', key, payload);
      if (isBlankKey(name)) throw blankKey(name);
      // A replay has a new timestamp, which says nothing of its age.
      const isOrdered = version !== undefined || !replayed;
      const turn = control.bursts.arrive({
        reader: definition.id,
        key: `${version ? 'v' : 't'}:${scopedKey(settings, name)}`,
        order: isOrdered ? orderOf(version ? versionOf(version(payload as never)) : '', message) : '',
        twin: dedupes[route] ? String(crc32(message.body)) : '',
        isFirst: message.attempts === 1,
        rule,
      });
      return isThenable(turn) ? turn.then((told) => follow(delivery, told)) : follow(delivery, turn);
    };
    return {
      // After a freeze, a newer message may have run elsewhere.
      step: { admit, confirm: (delivery) => (leases.mayHaveLapsed(delivery) ? LAPSED : undefined) },
      observer: { deliveryEnded: (delivery) => leases.end(delivery) },
      stop: () => leases.lastWrite,
    };
  },
});

function blankKey(key: string): TypeError {
  return new TypeError(
    `The key of @Debounce gave ${JSON.stringify(key.slice(0, 40))}, which identifies nothing. It must give a key for every message.`,
  );
}
