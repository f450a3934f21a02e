import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';

/** A publisher whose next command comes this soon after an OK is sending back to back, from nearby. */
const QUICK_MS = 0.25;
const QUICK_IN_A_ROW = 4;
/** With one core, polling would keep out the very publisher that it waits for. */
const HAS_SPARE_CORE = availableParallelism() > 1;

let awakeUntil = 0;
let isPolling = false;

function poll(): void {
  isPolling = performance.now() < awakeUntil;
  if (isPolling) setImmediate(poll);
}

/**
 * Waking a sleeping process can take longer than storing a message. So for a publisher that waits for each OK and
 * then sends at once, the event loop keeps turning for a moment, as Go's scheduler does. Others cost it nothing.
 */
export class StayAwake {
  private answeredAt = -Infinity;
  private quick = 0;

  noteInput(): void {
    if (this.answeredAt === -Infinity) return;
    this.quick = performance.now() - this.answeredAt < QUICK_MS ? this.quick + 1 : 0;
    this.answeredAt = -Infinity;
  }

  noteAnswered(): void {
    this.answeredAt = performance.now();
    if (this.quick < QUICK_IN_A_ROW || !HAS_SPARE_CORE) return;
    awakeUntil = this.answeredAt + QUICK_MS;
    if (!isPolling) poll();
  }
}
