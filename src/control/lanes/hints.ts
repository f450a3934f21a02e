/** For each reader. Past it, a key goes to a lane without an entry, and is not named in the status. */
export const MAX_LANE_ENTRIES = 1000;
/** A lane that has just been given to a key counts as busy for this long. */
export const CLAIM_MS = 5000;

/** What a reader's instances know of its lanes. It is only a hint: a wrong one costs time, and never a message. */
export interface LaneTable {
  /** About how many messages each key has in each lane, by what `entryOf` gives. */
  counts: Map<string, number>;
  /** By lane: for how many more milliseconds it is known to have messages. Below 0, that is past. */
  busyMs: Map<number, number>;
}

/** What one instance has seen since its last report. */
export interface LaneReport {
  /** A count changes by `added`, and is then at least `least`. A `least` below 0 removes the entry. */
  counts: [entry: string, added: number, least: number][];
  busyMs: [lane: number, ms: number][];
}

export function entryOf(lane: number, key: string): string {
  return `${lane} ${key}`;
}

export function parseEntry(entry: string): { lane: number; key: string } {
  return { lane: parseInt(entry, 10), key: entry.slice(entry.indexOf(' ') + 1) };
}

interface Stored {
  counts: Map<string, number>;
  busyUntil: Map<number, number>;
}

/** The hints of a fleet of one. The scripts in redis-hints.ts do the same for a larger fleet. No method rejects. */
export class LaneHints {
  private readonly readers = new Map<string, Stored>();

  /** `now` gives monotonic milliseconds. */
  constructor(protected readonly now: () => number) {}

  exchange(reader: string, report: LaneReport): Promise<LaneTable> {
    const { counts, busyUntil } = this.storedOf(reader);
    const now = this.now();
    for (const [entry, added, least] of report.counts) {
      if (least < 0) counts.delete(entry);
      else if (counts.has(entry) || counts.size < MAX_LANE_ENTRIES)
        counts.set(entry, Math.max(least, (counts.get(entry) ?? 0) + added));
    }
    for (const [lane, ms] of report.busyMs)
      busyUntil.set(lane, Math.max(busyUntil.get(lane) ?? -Infinity, now + ms));
    const busyMs = new Map([...busyUntil].map(([lane, until]) => [lane, until - now]));
    return Promise.resolve({ counts: new Map(counts), busyMs });
  }

  /** Gives the key one of these lanes: the first that it has already, or else that is not busy, or else the first. */
  claim(reader: string, key: string, lanes: number[]): Promise<number> {
    const { counts, busyUntil } = this.storedOf(reader);
    const now = this.now();
    const lane =
      lanes.find((each) => counts.has(entryOf(each, key))) ??
      lanes.find((each) => (busyUntil.get(each) ?? now) <= now) ??
      lanes[0]!;
    if (!counts.has(entryOf(lane, key)) && counts.size < MAX_LANE_ENTRIES) counts.set(entryOf(lane, key), 0);
    busyUntil.set(lane, Math.max(busyUntil.get(lane) ?? now, now + CLAIM_MS));
    return Promise.resolve(lane);
  }

  protected storedOf(reader: string): Stored {
    if (!this.readers.has(reader)) this.readers.set(reader, { counts: new Map(), busyUntil: new Map() });
    return this.readers.get(reader)!;
  }
}
