// Where a backlog is heading. A growing backlog still falls between two bursts, so current rates are not enough.
import { PATIENCE_MS } from './causes.js';
import type { Flow, Forecast, Point } from './snapshot.js';
import { meanRates } from './time-series.js';

/** Rates in and out that differ by less than this share count as equal. */
const STEADY_SHARE = 0.03;

interface Backlog extends Flow {
  deferred: number;
  /** The age of the messages that are being handled, if the consumer says. */
  lagMs?: number;
}

/** `recent` are the points of the last few minutes. */
export function forecastOf(backlog: Backlog, recent: Point[]): Forecast | undefined {
  const { depth, deferred, rateOut } = backlog;
  // What leaves within a second is no backlog.
  if (depth <= rateOut) return undefined;
  // Quiet minutes before this backlog began would lower the mean rate in.
  const began = recent.findLastIndex(([, depth]) => depth <= rateOut);
  const points = recent.slice(Math.max(0, began));
  const bursts = burstsIn(points, rateOut);
  const overBursts = inflowOverBursts(points, bursts);
  const rateIn = overBursts ?? backlog.rateIn;
  const gain = rateOut - rateIn;
  const basis = overBursts === undefined ? {} : { meanRateIn: overBursts };
  if (Math.abs(gain) <= STEADY_SHARE * rateIn) return { trend: 'steady', ...basis };
  if (gain < 0) return { trend: 'growing', ...basis };
  const goneInMs = Math.round(((depth + deferred) / gain) * 1000);
  const keptUp = overBursts !== undefined && inflowOfLastCycle(points, bursts) < rateOut;
  const proven = keptUp || isCalm(backlog, points, bursts);
  return { trend: 'shrinking', goneInMs, ...basis, ...(!proven && { tentative: true }) };
}

/** The indexes of a run of points in which more came in than the consumers take. */
interface Burst {
  first: number;
  last: number;
}

function burstsIn(points: Point[], rateOut: number): Burst[] {
  const bursts: Burst[] = [];
  for (const [index, [, , rateIn]] of points.entries()) {
    if (index === 0 || rateIn <= rateOut * (1 + STEADY_SHARE)) continue;
    const previous = bursts.at(-1);
    if (previous?.last === index - 1) previous.last = index;
    else bursts.push({ first: index, last: index });
  }
  return bursts;
}

/** The mean rate in over whole cycles, from one burst's start to another's. Undefined unless bursts keep coming. */
function inflowOverBursts(points: Point[], bursts: Burst[]): number | undefined {
  const starts = bursts.map(({ first }) => points[first - 1]![0]);
  if (starts.length < 2) return undefined;
  const longestCycle = Math.max(...starts.slice(1).map((start, index) => start - starts[index]!));
  if (points.at(-1)![0] - starts.at(-1)! > 2 * longestCycle) return undefined;
  return meanRates(points.slice(bursts[0]!.first - 1, bursts.at(-1)!.first))[0];
}

/** The mean rate in from one burst's end to the latest one's, which `inflowOverBursts` leaves out. */
function inflowOfLastCycle(points: Point[], bursts: Burst[]): number {
  return meanRates(points.slice(bursts.at(-2)!.last, bursts.at(-1)!.last + 1))[0];
}

/** Whether less has come in than goes out for long enough to rule out a pause between bursts. */
function isCalm({ depth, rateOut, lagMs }: Backlog, points: Point[], bursts: Burst[]): boolean {
  if (points.at(-1)![0] - points[bursts.at(-1)?.last ?? 0]![0] >= PATIENCE_MS) return true;
  // The whole backlog arrived within the lag, which gives the mean rate in over that time.
  return (
    bursts.length === 0 && lagMs !== undefined && lagMs >= PATIENCE_MS && (depth * 1000) / lagMs < rateOut
  );
}
