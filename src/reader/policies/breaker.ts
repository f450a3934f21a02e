import { EventEmitter } from 'node:events';
import Opossum from 'opossum';
import { z } from 'zod';
import { duration, formatDuration } from '../../formats/duration.js';
import type { Call, Verdict } from '../core/delivery.js';
import { Recovery } from '../core/limits/recovery.js';
import { definePolicy, type Parts, type PolicyContext } from '../core/policy.js';

const BUCKETS = 10;
const SUCCESS = Promise.resolve();
const FAILURE = new Error('The handler failed');

const breakerSchema = z.strictObject({
  /** The breaker opens when more than this share of the calls in the window have failed. Default 50. */
  errorPercent: z.number().gt(0).lt(100).default(50),
  /** With fewer calls in the window, it stays closed. Default 20. */
  minVolume: z.int().min(1).default(20),
  /** Default `'10s'`. */
  window: duration({ min: 100 }).prefault('10s'),
  /** How long it stays open before a probe. Default `'30s'`. */
  resetAfter: duration().prefault('30s'),
});

export type CircuitBreakerOptions = z.input<typeof breakerSchema>;
type BreakerSettings = z.output<typeof breakerSchema>;

export const breaker = definePolicy({
  name: 'CircuitBreaker',
  schema: breakerSchema,
  wholeReader: true,
  create: (settings, reader) => new Breaker(settings, reader).parts(),
});

/**
 * opossum hears each verdict, and says when to open. The wait and the probe are ours: its own would
 * refuse calls rather than stop intake, and would stay half-open after a probe that has no verdict.
 */
class Breaker extends Recovery {
  private readonly rotation = new EventEmitter();
  private circuit: Opossum<[Verdict], void>;
  private rotatedAt: number;

  constructor(
    private readonly settings: BreakerSettings,
    reader: PolicyContext,
  ) {
    super(reader, 'breaker');
    this.circuit = this.closedCircuit();
    this.rotatedAt = reader.clock.now();
  }

  override parts(): Parts {
    return { ...super.parts(), stop: () => this.circuit.shutdown() };
  }

  protected judge({ endedAt }: Call, verdict: Verdict): void {
    if (verdict === 'neutral') return;
    if (this.state === 'probing') return verdict === 'success' ? this.resume() : this.open();
    this.rotate(endedAt);
    if (verdict === 'success') return void this.circuit.fire(verdict);
    this.whileEnabled(() => void this.circuit.fire(verdict).catch(ignore));
    if (!this.circuit.opened) return;
    // opossum keeps its window when it closes, so each recovery starts with a new one.
    this.circuit.shutdown();
    this.circuit = this.closedCircuit();
    this.open();
  }

  private open(): void {
    const { errorPercent, window, resetAfter } = this.settings;
    this.wait(resetAfter, `more than ${errorPercent}% of calls failed within ${formatDuration(window)}`);
  }

  private closedCircuit(): Opossum<[Verdict], void> {
    const options = {
      // In floating point, opossum finds 11 of 20 to be more than 55%.
      errorThresholdPercentage: this.settings.errorPercent + 1e-9,
      volumeThreshold: this.settings.minVolume,
      rollingCountBuckets: BUCKETS,
      rotateBucketController: this.rotation,
      enabled: false,
      timeout: false as const,
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    };
    return new Opossum(replay, options);
  }

  /** Moves opossum's window on by the time that has passed on the reader's clock. */
  private rotate(now: number): void {
    const bucketMs = this.settings.window / BUCKETS;
    const passed = Math.floor((now - this.rotatedAt) / bucketMs);
    if (passed < 1) return;
    this.rotatedAt += passed * bucketMs;
    this.whileEnabled(() => {
      for (let left = Math.min(passed, BUCKETS); left > 0; left--) this.rotation.emit('rotate');
    });
  }

  /**
   * A disabled circuit only counts its calls, which is all that a success needs. An enabled one also times each, and
   * keeps that time for the whole window. So it is enabled only to judge a failure, or to move its window.
   */
  private whileEnabled(act: () => void): void {
    this.circuit.enable();
    act();
    this.circuit.disable();
  }
}

/** Stands in for a call that has ended. A throw, unlike a rejection, opens the circuit before `fire` returns. */
function replay(verdict: Verdict): Promise<void> {
  if (verdict === 'failure') throw FAILURE;
  return SUCCESS;
}

function ignore(): void {}
