import { doublingDelay } from '../../doubling-delay.js';
import { formatDuration } from '../../formats/duration.js';
import { flag } from '../../formats/flags.js';
import type { Logger } from '../../server/daemon/log.js';

export const MODES = ['hostpool', 'round-robin', 'epsilon-greedy'] as const;
export const statusEveryFlag = flag.integer(
  "Log a destination's timings after this many sends; 0 is never",
  250,
);

const FIRST_REST_MS = 30_000;
const LONGEST_REST_MS = 900_000;

interface Entry<Target> {
  target: Target;
  /** How many times it has been rested since it last succeeded. */
  rests: number;
  restsUntil: number;
  /** A moving average of its response time. */
  latency: number;
  timings: number[];
}

/** Chooses where each message goes, and logs how long each destination takes. */
export class Destinations<Target extends { name: string }> {
  private readonly entries: Entry<Target>[];
  private turn = 0;
  private exploration = 0.3;

  constructor(
    targets: Target[],
    private readonly options: { mode: (typeof MODES)[number] | 'multicast'; statusEvery: number },
    private readonly log: Logger,
  ) {
    this.entries = targets.map((target) => ({ target, rests: 0, restsUntil: 0, latency: 0, timings: [] }));
  }

  async send(deliver: (target: Target) => Promise<void>): Promise<void> {
    for (const entry of this.options.mode === 'multicast' ? this.entries : [this.choose()]) {
      const startedAt = performance.now();
      try {
        await deliver(entry.target);
      } catch (error) {
        this.failed(entry.target);
        throw error;
      }
      this.succeeded(entry, performance.now() - startedAt);
    }
  }

  /** Rests a destination. Failures that come together count as one. */
  failed(target: Target): void {
    const entry = this.entries.find((candidate) => candidate.target === target)!;
    const now = performance.now();
    if (entry.restsUntil > now) return;
    entry.restsUntil = now + doublingDelay(++entry.rests, FIRST_REST_MS, LONGEST_REST_MS);
  }

  private choose(): Entry<Target> {
    const { mode } = this.options;
    const now = performance.now();
    const rested = this.entries.filter((entry) => entry.restsUntil <= now);
    const usable = mode === 'round-robin' || rested.length === 0 ? this.entries : rested;
    if (mode === 'epsilon-greedy' && usable.every(({ latency }) => latency > 0)) {
      if (Math.random() >= this.exploration) {
        let draw = Math.random() * usable.reduce((total, { latency }) => total + 1 / latency, 0);
        return usable.find(({ latency }) => (draw -= 1 / latency) <= 0) ?? usable[0]!;
      }
      this.exploration = Math.max(this.exploration * 0.9, 0.01);
    }
    return usable[this.turn++ % usable.length]!;
  }

  private succeeded(entry: Entry<Target>, ms: number): void {
    entry.rests = entry.restsUntil = 0;
    entry.latency = entry.latency === 0 ? ms : 0.9 * entry.latency + 0.1 * ms;
    const { statusEvery } = this.options;
    if (statusEvery === 0 || entry.timings.push(ms) < statusEvery) return;
    const sorted = entry.timings.splice(0).sort((a, b) => a - b);
    const [median, p95, p99] = [0.5, 0.95, 0.99].map((part) =>
      formatDuration(sorted[Math.floor(part * sorted.length)]!),
    );
    this.log.info(`${entry.target.name}: sent ${sorted.length}; median ${median}, 95th ${p95}, 99th ${p99}`);
  }
}
