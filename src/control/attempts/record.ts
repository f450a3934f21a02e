/** Stored in this order, as numbers. A new one goes at the end, and reads as 0 where it is missing. */
const COUNTS = ['answers', 'waits', 'failures', 'marks', 'slowDowns', 'strikes'] as const;
/** The places of what follows the counts. The last two say which deliveries have been recorded. */
export const AT = { dueAt: 6, failedAt: 7, runningAt: 8, last: 9, before: 10 } as const;
/** So many deliveries before the last one are remembered as recorded or not, a bit each. */
export const REMEMBERED = 30;
/** nsqd's count of attempts has 16 bits. */
const WRAP = 65_536;

/** What became of a message's earlier deliveries. Times are in Unix milliseconds, and 0 stands for none. */
export interface AttemptRecord {
  /** Deliveries whose end is known. */
  readonly answers: number;
  /** The part of `answers` that spent no attempt: hand-backs, postponements and `slowDown`s. */
  readonly waits: number;
  readonly failures: number;
  /** Times that it was run alone, and the process did not live to say so. */
  readonly marks: number;
  /** Those of its `slowDown`s that count towards exhausting it. */
  readonly slowDowns: number;
  /** Times that it was run beside others as a suspect, and the process did not live to say so. */
  readonly strikes: number;
  /** No call may start before then. */
  readonly dueAt: number;
  /** When it first spent an attempt. */
  readonly failedAt: number;
  /** When an instance last said that a call of it runs on past its timeout. */
  readonly runningAt: number;
  /** Whether Redis answered. Otherwise these are only the deliveries that this process saw. */
  readonly shared: boolean;
  /**
   * What attempts are counted by. By `records`, a lost record makes a message look better. Where records can't be
   * kept, a message that always fails would then never end, so nsqd's count of `deliveries` less the waits is used.
   * It is `unproven` while a Redis that may be failing over has refused all of this process's records. Attempts then go
   * by records, and a message that deliveries would condemn waits, so that the process lives to find out.
   */
  readonly basis: 'records' | 'unproven' | 'deliveries';
}

/** The counts are added. `dueAt` only moves later, and `failedAt` is set once. */
export interface AttemptChange extends Partial<Omit<AttemptRecord, 'shared' | 'basis'>> {
  /** The number of the delivery whose end this is. Each is recorded once, however often it is sent. */
  delivery?: number;
}

/** `message` is a delivery's identity. No method rejects, and a read sees the changes that were asked for before it. */
export interface AttemptRecords {
  read(reader: string, message: string): Promise<AttemptRecord>;
  add(reader: string, message: string, change: AttemptChange): Promise<void>;
  forget(reader: string, message: string): Promise<void>;
  /** Whether the reader's attempts are known to go by its records, so that a wait without one spends none. */
  areKept(reader: string): boolean;
}

/** A record outlives the longest backlog that is likely, and no more. */
export const KEEP_MS = 7 * 24 * 3_600_000;

export const NO_ATTEMPTS: AttemptRecord = recordOf([], false, 'records');

/** nsqd's count, with any wrap undone. */
export function deliveriesOf({ answers }: AttemptRecord, attempts: number): number {
  return attempts + WRAP * Math.max(0, Math.round((answers - attempts) / WRAP));
}

/** Earlier deliveries that nobody answered, as when the process died. */
export function unexplained({ answers }: AttemptRecord, deliveries: number): number {
  return Math.max(0, deliveries - 1 - answers);
}

export function recordOf(
  stored: readonly number[],
  shared: boolean,
  basis: AttemptRecord['basis'],
): AttemptRecord {
  const [answers = 0, waits = 0, failures = 0, marks = 0, slowDowns = 0, strikes = 0] = stored;
  const [dueAt = 0, failedAt = 0, runningAt = 0] = stored.slice(AT.dueAt);
  return { answers, waits, failures, marks, slowDowns, strikes, dueAt, failedAt, runningAt, shared, basis };
}

/** In the stored order, with the delivery in the place of `last`. A `runningAt` of -1 leaves it as it is. */
export function numbersOf(change: AttemptChange): number[] {
  const { dueAt = 0, failedAt = 0, runningAt = -1, delivery = 0 } = change;
  return [...COUNTS.map((name) => change[name] ?? 0), dueAt, failedAt, runningAt, delivery];
}

/** One change with the effect of two. */
export function merge(earlier: AttemptChange, later: AttemptChange): AttemptChange {
  return {
    ...Object.fromEntries(COUNTS.map((name) => [name, (earlier[name] ?? 0) + (later[name] ?? 0)])),
    dueAt: later.dueAt ?? earlier.dueAt,
    failedAt: earlier.failedAt ?? later.failedAt,
    runningAt: later.runningAt ?? earlier.runningAt,
    delivery: later.delivery ?? earlier.delivery,
  };
}

/** The stored numbers after a change. `APPLY_LUA` does the same in Redis. */
export function apply(stored: readonly number[], change: AttemptChange): number[] {
  const record = Array.from({ length: AT.before + 1 }, (_, at) => stored[at] ?? 0);
  const given = numbersOf(change);
  const [delivery, last, before] = [given[AT.last]!, record[AT.last]!, record[AT.before]!];
  record[AT.dueAt] = Math.max(record[AT.dueAt]!, given[AT.dueAt]!);
  record[AT.failedAt] ||= given[AT.failedAt]!;
  if (given[AT.runningAt]! >= 0) record[AT.runningAt] = given[AT.runningAt]!;
  if (delivery > last) {
    const step = Math.min(delivery - last, REMEMBERED + 1);
    record[AT.before] = ((2 * before + 1) % 2 ** (REMEMBERED + 1 - step)) * 2 ** (step - 1);
    record[AT.last] = delivery;
  } else if (delivery > 0) {
    const bit = 2 ** (last - delivery - 1);
    if (delivery === last || last - delivery > REMEMBERED || Math.floor(before / bit) % 2 === 1)
      return record;
    record[AT.before] = before + bit;
  }
  for (let at = 0; at < COUNTS.length; at++) record[at] = Math.max(0, record[at]! + given[at]!);
  return record;
}

export const APPLY_LUA = `
local function apply(record, given)
  for at = 1, ${AT.before + 1} do record[at] = record[at] or 0 end
  local delivery, last, before = given[${AT.last + 1}], record[${AT.last + 1}], record[${AT.before + 1}]
  record[${AT.dueAt + 1}] = math.max(record[${AT.dueAt + 1}], given[${AT.dueAt + 1}])
  if record[${AT.failedAt + 1}] == 0 then record[${AT.failedAt + 1}] = given[${AT.failedAt + 1}] end
  if given[${AT.runningAt + 1}] >= 0 then record[${AT.runningAt + 1}] = given[${AT.runningAt + 1}] end
  if delivery > last then
    local step = math.min(delivery - last, ${REMEMBERED + 1})
    record[${AT.before + 1}] = ((2 * before + 1) % 2 ^ (${REMEMBERED + 1} - step)) * 2 ^ (step - 1)
    record[${AT.last + 1}] = delivery
  elseif delivery > 0 then
    local bit = 2 ^ (last - delivery - 1)
    if delivery == last or last - delivery > ${REMEMBERED} or math.floor(before / bit) % 2 == 1 then return end
    record[${AT.before + 1}] = before + bit
  end
  for at = 1, ${COUNTS.length} do record[at] = math.max(0, record[at] + given[at]) end
end`;
