// What a reader has done lately, as one instance measures it.
import { OUTCOME_NAMES, type ReaderStatus } from '../../reader-status.js';

const WINDOW_MS = 10_000;
/** A quiet reader's window is stretched until it holds this many messages, but only so far. */
const MIN_MESSAGES = 20;
const MAX_WINDOW_MS = 300_000;
const SAMPLE_MS = 500;
export const LOST_NODE_MS = 3_600_000;
const MAX_LOST_NODES = 200;

const COUNT_NAMES = [
  ...OUTCOME_NAMES,
  'failed',
  'timedOut',
  'invalid',
  'duplicates',
  'superseded',
  'handedBack',
  'moved',
] as const;

/** Some of these are parts of others, as in `ReaderCounts`. `handedBack` and `moved` are no outcomes. */
export type Outcomes = Record<(typeof COUNT_NAMES)[number], number>;

export interface Activity {
  /** Messages a second that reached an outcome, over about the last ten. */
  rate: number;
  /** Those whose handler call failed. */
  failureRate: number;
  /** Of its recent messages. Earlier releases report none of the fields from here on. */
  outcomes?: Outcomes;
  /** Messages a second that went back to nsqd or to a lane without a call. */
  handBackRate?: number;
  /** The time since a message last reached an outcome, or since the reader started or was enabled. */
  idleMs?: number;
  /** The nsqd nodes that it was subscribed to and no longer is, by TCP address, and how long ago. */
  lostNodes?: Record<string, number>;
}

interface Sample {
  at: number;
  counts: Outcomes;
}

/** Follows one reader's status. */
export class ActivityMeter {
  private samples: Sample[] = [];
  private readonly lostAt = new Map<string, number>();
  private connections: string[] = [];
  private disabled = false;
  private lastOutcome: { at: number; total: number } | undefined;

  measure(status: ReaderStatus, at: number): Activity {
    const counts = outcomesFrom((name) => status.counts[name] ?? 0);
    const total = totalOf(counts);
    const disabled = status.state === 'disabled';
    // Whoever enables a reader wants to know how it does now. Under a ramp, its past would linger for minutes.
    if (this.disabled && !disabled) this.samples = this.samples.slice(-1);
    this.disabled = disabled;
    if (this.lastOutcome?.total !== total || disabled) this.lastOutcome = { at, total };
    const samples = this.samples.filter((sample) => at - sample.at <= MAX_WINDOW_MS);
    if (at - (samples.at(-1)?.at ?? -Infinity) >= SAMPLE_MS) samples.push({ at, counts });
    this.samples = samples;

    const since = (sample: Sample): Outcomes => outcomesFrom((name) => counts[name] - sample.counts[name]);
    const start = samples.find((sample) => at - sample.at <= WINDOW_MS)!;
    const stretched = samples.findLast(
      (sample) => sample.at <= start.at && total - totalOf(sample.counts) >= MIN_MESSAGES,
    );
    const perSecond = (count: number): number =>
      Math.round((count * 1e5) / Math.max(at - start.at, 1000)) / 100;
    return {
      rate: perSecond(totalOf(since(start))),
      failureRate: perSecond(since(start).failed),
      handBackRate: perSecond(since(start).handedBack),
      outcomes: since(stretched ?? samples[0]!),
      idleMs: Math.round(at - this.lastOutcome.at),
      lostNodes: this.lostNodes(status, at),
    };
  }

  /** nsqlookupd forgets a node the moment that it dies, so only its consumers can tell that it was there. */
  private lostNodes({ state, connections }: ReaderStatus, at: number): Record<string, number> {
    const leaving = state === 'draining' || state === 'stopped';
    for (const address of leaving ? [] : this.connections) this.lostAt.set(address, at);
    this.connections = leaving ? [] : connections;
    for (const address of connections) this.lostAt.delete(address);
    for (const [address, lostAt] of this.lostAt) {
      if (at - lostAt > LOST_NODE_MS || this.lostAt.size > MAX_LOST_NODES) this.lostAt.delete(address);
    }
    return Object.fromEntries(
      [...this.lostAt].map(([address, lostAt]) => [address, Math.round(at - lostAt)]),
    );
  }
}

/** How many messages reached an outcome. */
export function totalOf(outcomes: Outcomes): number {
  return OUTCOME_NAMES.reduce((sum, name) => sum + outcomes[name], 0);
}

export function outcomesFrom(countOf: (name: keyof Outcomes) => number): Outcomes {
  return Object.fromEntries(COUNT_NAMES.map((name) => [name, countOf(name)])) as Outcomes;
}
