import { EventEmitter } from 'node:events';
import Opossum from 'opossum';
import { z } from 'zod';
import { duration, formatDuration } from '../../formats/duration.js';
import type { Cancel } from '../clock.js';
import type { Host } from '../host.js';
import { Recovery } from './recovery.js';

const BUCKETS = 10;
const FAILURE = new Error('The handler failed');

export const breakerSchema = z.strictObject({
  /** It opens when more than this share of the calls in the window have failed. Default 50. */
  errorPercent: z.number().gt(0).lt(100).default(50),
  /** With fewer calls in the window, it stays closed. Default 20. */
  minVolume: z.int().min(1).default(20),
  /** Default `'10s'`. */
  window: duration({ min: 100 }).prefault('10s'),
  /** How long it stays open before a probe. Default `'30s'`. */
  resetAfter: duration().prefault('30s'),
});

export type CircuitBreakerOptions = z.input<typeof breakerSchema>;
export type BreakerSettings = z.output<typeof breakerSchema>;

/**
 * opossum hears each verdict, and says when to open. The wait and the probe are ours: its own would
 * refuse calls rather than stop intake, and would stay half-open after a probe that has no verdict.
 */
export function applyBreaker(host: Host, settings: BreakerSettings): void {
  const { errorPercent, minVolume, window, resetAfter } = settings;
  const reason = `more than ${errorPercent}% of calls failed within ${formatDuration(window)}`;
  const recovery = new Recovery(host, 'breaker');
  const rotation = new EventEmitter();

  // opossum keeps its window when it closes, so each recovery starts with a new one.
  const closed = (): Opossum<[], void> => {
    const options = {
      errorThresholdPercentage: errorPercent,
      volumeThreshold: minVolume,
      rollingCountBuckets: BUCKETS,
      rotateBucketController: rotation,
      timeout: false as const,
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    };
    return new Opossum(fail, options);
  };
  let circuit = closed();

  let cancelRotation: Cancel;
  const rotate = (): void => {
    rotation.emit('rotate');
    cancelRotation = host.clock.after(window / BUCKETS, rotate);
  };
  rotate();
  host.onStop(() => {
    cancelRotation();
    circuit.shutdown();
  });

  host.onVerdict((verdict) => {
    if (recovery.state === 'probing') {
      if (verdict === 'success') recovery.end();
      else recovery.wait(resetAfter, reason);
    } else if (recovery.state === 'healthy') {
      // A success is only counted. Through `fire`, opossum would keep its latency for the whole window.
      if (verdict === 'success') return void circuit.emit('fire');
      circuit.fire().catch(() => {});
      if (!circuit.opened) return;
      circuit.shutdown();
      circuit = closed();
      recovery.wait(resetAfter, reason);
    }
  });
}

/** A throw, unlike a rejection, opens the circuit before `fire` returns. */
function fail(): never {
  throw FAILURE;
}
