// The readers that have run lately. Their records outlive the instances, so that a reader with none is missed.
import type { ReaderStatus } from '../../reader-status.js';
import { script } from '../redis/script.js';

/** How long a reader is remembered after its last instance. */
export const READER_KEPT_MS = 7 * 86_400_000;
/** How often a record is written again while nothing in it changes. */
export const ROSTER_REFRESH_MS = 60_000;
export const MAX_ROSTER_READERS = 5000;

export interface ReaderRecord extends Pick<ReaderStatus, 'id' | 'handler'> {
  version: 1;
  service: string;
  toggle: Pick<ReaderStatus['toggle'], 'keys' | 'whenDisabled'>;
  /** In Unix milliseconds. */
  seenAt: number;
}

/** Sets fields of a hash, and adds none beyond `maxFields`. */
export const PUT_RECORDS = script<[maxFields: number, ...fieldsAndValues: string[]], null>(
  `for i = 2, #ARGV, 2 do
  if redis.call('HLEN', KEYS[1]) < tonumber(ARGV[1]) or redis.call('HGET', KEYS[1], ARGV[i]) then
    redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1])
  end
end`,
);

export function rosterField({ id, service }: Pick<ReaderRecord, 'id' | 'service'>): string {
  return `${id} ${service}`;
}

/** Fields and values for `PUT_RECORDS`. An ephemeral reader is meant to vanish, and is left out. */
export function rosterEntries(service: string, readers: ReaderStatus[]): string[] {
  return readers
    .filter(({ id }) => !id.includes('#ephemeral'))
    .flatMap(({ id, handler, toggle: { keys, whenDisabled } }) => {
      const toggle = { keys, whenDisabled };
      const record: ReaderRecord = { version: 1, id, service, handler, toggle, seenAt: Date.now() };
      return [rosterField(record), JSON.stringify(record)];
    });
}
