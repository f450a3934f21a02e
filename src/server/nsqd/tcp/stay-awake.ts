import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';

/** A publisher whose next command comes this soon after an OK is sending back to back, from nearby. */
const QUICK_MS = 0.25;
/** Each quick command scores one and each slow one costs two, so that a lone hiccup doesn't end the polling. */
const SCORE_TO_POLL = 4;
const MAX_SCORE = 12;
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
  private score = 0;

  noteInput(): void {
    if (this.answeredAt === -Infinity) return;
    const isQuick = performance.now() - this.answeredAt < QUICK_MS;
    this.score = isQuick ? Math.min(MAX_SCORE, this.score + 1) : Math.max(0, this.score - 2);
    this.answeredAt = -Infinity;
  }

  noteAnswered(): void {
    this.answeredAt = performance.now();
    if (this.score < SCORE_TO_POLL || !HAS_SPARE_CORE) return;
    awakeUntil = this.answeredAt + QUICK_MS;
    if (!isPolling) poll();
  }
}
