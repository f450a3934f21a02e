import type { NsqdSettings } from '../options.js';
import type { LatencyStats } from './snapshot.js';

// Each bucket is 1% wider than the last, so a year fits in under 4,000 and a value is within 0.5%.
const BUCKETS_PER_LOG = 1 / Math.log(1.01);

/** How many samples fell in each bucket. */
type Histogram = Map<number, number>;

/** One channel's times from publish to FIN, over the last half to whole window. */
export class LatencyWindow {
  private current: Histogram = new Map();
  private previous: Histogram = new Map();
  private turnsAt: number;

  private constructor(
    private readonly percentiles: readonly number[],
    private readonly halfWindow: number,
  ) {
    this.turnsAt = performance.now() + halfWindow;
  }

  /** Undefined when no percentiles are kept, so that `window?.record(...)` costs nothing. */
  static create(
    settings: Pick<NsqdSettings, 'e2eProcessingLatencyPercentile' | 'e2eProcessingLatencyWindowTime'>,
  ): LatencyWindow | undefined {
    const { e2eProcessingLatencyPercentile: percentiles, e2eProcessingLatencyWindowTime: window } = settings;
    return percentiles.length > 0 ? new LatencyWindow(percentiles, window / 2) : undefined;
  }

  /** A channel's figures from its own window, or a topic's from those of all its channels. */
  static stats(windows: readonly (LatencyWindow | undefined)[]): LatencyStats {
    const kept = windows.filter((window) => window !== undefined);
    if (!kept[0]) return { count: 0, percentiles: null };
    const merged: Histogram = new Map();
    let count = 0;
    for (const window of kept) {
      window.turn();
      for (const [bucket, samples] of [...window.current, ...window.previous]) {
        merged.set(bucket, (merged.get(bucket) ?? 0) + samples);
        count += samples;
      }
    }
    const sorted = [...merged].sort(([a], [b]) => a - b);
    const percentiles = kept[0].percentiles.map((quantile) => ({
      quantile,
      value: valueAtRank(sorted, quantile * count),
    }));
    return { count, percentiles };
  }

  record(ms: number): void {
    this.turn();
    // A clock that stepped back gives a negative time.
    const bucket = Math.round(Math.log(Math.max(ms * 1e6, 1)) * BUCKETS_PER_LOG);
    this.current.set(bucket, (this.current.get(bucket) ?? 0) + 1);
  }

  private turn(): void {
    const late = performance.now() - this.turnsAt;
    if (late < 0) return;
    const turns = Math.floor(late / this.halfWindow) + 1;
    this.previous = turns === 1 ? this.current : new Map<number, number>();
    this.current = new Map();
    this.turnsAt += turns * this.halfWindow;
  }
}

function valueAtRank(sorted: [bucket: number, samples: number][], rank: number): number {
  let seen = 0;
  for (const [bucket, samples] of sorted) {
    seen += samples;
    if (seen >= rank) return Math.round(Math.exp(bucket / BUCKETS_PER_LOG));
  }
  return 0;
}
