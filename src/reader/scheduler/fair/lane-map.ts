import { crc32 } from 'node:zlib';
import type { Control } from '../../../control/control.js';
import { entryOf, type LaneReport, type LaneTable, parseEntry } from '../../../control/lanes/hints.js';
import { detached } from '../../../formats/text.js';

/** An entry is removed when it has counted nothing for the first, or its lane has been quiet for the second. */
const STALE = { emptyMs: 10_000, quietMs: 600_000 };

export interface KeyInLane {
  lane: number;
  key: string;
  messages: number;
}

/** Which key has how many messages in which lane, as the fleet last said. It chooses the lane for a heavy key. */
export class LaneMap {
  /** The largest first. */
  entries: KeyInLane[] = [];
  private busyMs: LaneTable['busyMs'] = new Map();
  /** By lane: the entries that count any message. */
  private byLane = new Map<number, KeyInLane[]>();
  /** By lane and key, since the last exchange. */
  private changes = new Map<number, Map<string, number>>();
  private emptySince = new Map<string, number>();

  constructor(
    private readonly reader: string,
    readonly lanes: number,
    private readonly hints: Control['lanes'],
  ) {}

  count(lane: number, key: string, by: number): void {
    const counts = this.changes.get(lane) ?? this.changes.set(lane, new Map()).get(lane)!;
    const before = counts.get(key);
    counts.set(before === undefined ? detached(key) : key, (before ?? 0) + by);
  }

  keysIn(lane: number): KeyInLane[] {
    return this.byLane.get(lane) ?? [];
  }

  /** Whether an instance has seen messages there lately, or has left some to come back. */
  isBusy(lane: number): boolean {
    return (this.busyMs.get(lane) ?? 0) > 0;
  }

  /** Whether the key had better go elsewhere: a lane is free, and this one is shared with a larger key. */
  isMisplaced(lane: number, key: string): boolean {
    const [largest] = this.keysIn(lane);
    return largest !== undefined && largest.key !== key && this.free().length > 0;
  }

  /** Where nothing else tells lanes apart, the key's hash does. So instances without Redis mostly agree. */
  async choose(key: string): Promise<number> {
    const { lanes } = this;
    const own = this.entries.find(
      (entry) => entry.key === key && entry.lane < lanes && !this.isMisplaced(entry.lane, key),
    );
    if (own) return own.lane;
    const first = crc32(key) % lanes;
    const distance = (lane: number): number => (lane - first + lanes) % lanes;
    const free = this.free();
    const choices = free.length > 0 ? free : Array.from({ length: lanes }, (_, lane) => lane);
    choices.sort((a, b) => this.load(a) - this.load(b) || distance(a) - distance(b));
    return this.hints.claim(this.reader, detached(key), choices);
  }

  /** `held` has the lane and key of each delivery that is here, and `busyMs` the lanes that are known to have messages. */
  async exchange(
    held: [lane: number, key: string][],
    busyMs: LaneReport['busyMs'],
    now: number,
  ): Promise<void> {
    const counts = new Map<string, LaneReport['counts'][number]>();
    const countOf = (entry: string) => counts.get(entry) ?? counts.set(entry, [entry, 0, 0]).get(entry)!;
    for (const [lane, keys] of this.changes)
      for (const [key, by] of keys) countOf(entryOf(lane, key))[1] = by;
    for (const [lane, key] of held) countOf(entryOf(lane, key))[2] += 1;
    for (const entry of this.stale(now)) if (!counts.has(entry)) countOf(entry)[2] = -1;
    this.changes = new Map();

    const table = await this.hints.exchange(this.reader, { counts: [...counts.values()], busyMs });
    this.busyMs = table.busyMs;
    this.entries = [...table.counts].map(([entry, messages]) => ({ ...parseEntry(entry), messages }));
    this.entries.sort((a, b) => b.messages - a.messages);
    this.byLane = new Map();
    for (const entry of this.entries.filter(({ messages }) => messages > 0))
      this.byLane.set(entry.lane, [...this.keysIn(entry.lane), entry]);
  }

  /** With this instance's latest moves, or all keys that turn heavy between two exchanges would get one lane. */
  private load(lane: number): number {
    const counts = [
      ...this.keysIn(lane).map(({ messages }) => messages),
      ...(this.changes.get(lane)?.values() ?? []),
    ];
    return counts.reduce((sum, count) => sum + count, 0);
  }

  private free(): number[] {
    return Array.from({ length: this.lanes }, (_, lane) => lane).filter((lane) => !this.isBusy(lane));
  }

  private stale(now: number): string[] {
    const empty = this.entries.filter(({ messages }) => messages === 0);
    const names = empty.map(({ lane, key }) => entryOf(lane, key));
    this.emptySince = new Map(names.map((entry) => [entry, this.emptySince.get(entry) ?? now]));
    const quiet = this.entries.filter(({ lane }) => (this.busyMs.get(lane) ?? -Infinity) < -STALE.quietMs);
    return [
      ...names.filter((entry) => now - this.emptySince.get(entry)! >= STALE.emptyMs),
      ...quiet.map(({ lane, key }) => entryOf(lane, key)),
    ];
  }
}
