import { z } from 'zod';
import { duration } from '../../formats/duration.js';
import type { Cancel } from '../clock.js';
import type { Delivery, Step } from '../delivery.js';
import type { Host } from '../host.js';

export const batchSchema = z.strictObject({
  /** The most items in a call. At most `maxInFlight`. */
  size: z.int().min(1),
  /** How long the first item waits for the batch to fill. */
  wait: duration(),
});

export type BatchOptions = z.input<typeof batchSchema>;
export type BatchSettings = z.output<typeof batchSchema>;

export function batchStep(
  host: Host,
  { size, wait }: BatchSettings,
  call: (batch: Delivery[]) => void,
): Step {
  const line = new Set<Delivery>();
  let due = false;
  let releasing = false;
  let cancel: Cancel | undefined;

  const stopTimer = (): void => {
    cancel?.();
    cancel = undefined;
    due = false;
  };
  const take = (count: number): Delivery[] => {
    const batch: Delivery[] = [];
    for (const delivery of line) {
      line.delete(delivery);
      delivery.line = undefined;
      if (batch.push(delivery) === count) break;
    }
    return batch;
  };
  const release = (): void => {
    if (releasing) return;
    releasing = true;
    while (line.size > 0 && host.hasRoom()) {
      // A probe is one message, and does not wait for others that intake won't bring.
      const full = Math.min(size, host.throttle.calls);
      if (line.size < full && !due) break;
      call(take(full));
    }
    releasing = false;
    if (line.size === 0) stopTimer();
  };
  const timeUp = (): void => {
    due = true;
    release();
  };
  host.onRoom(release);
  host.onStop(stopTimer);

  return (delivery) => {
    if (line.size === 0) {
      stopTimer();
      cancel = host.clock.after(wait, timeUp);
    }
    delivery.line = line.add(delivery);
    release();
  };
}
