import { formatDuration } from '../../../formats/duration.js';
import type { HoldName } from '../../../reader-status.js';
import type { Call, Delivery, Verdict } from '../delivery.js';
import { largestBatch, type Parts, type PolicyContext } from '../policy.js';
import type { Capacity, FormingBatch, HoldReason, Limit, Observer, Ticking, Wait } from '../shapes.js';

/** How long a probe waits for a new message, before it makes do with one that has failed before. */
const RETRY_PATIENCE_MS = 50;
const RETRY = 'retry';

/**
 * How a reader is held when its upstream is in trouble: no intake for a while, then one call at a time, and after a
 * success twice as many with each success. A subclass says when to wait, and when a probe has shown enough.
 */
export abstract class Recovery implements Limit, Observer, Ticking {
  /** From the start of a wait until the reader is back at full speed. */
  active = false;
  protected state: 'healthy' | 'waiting' | 'probing' = 'healthy';
  /** Whether probes prefer messages that have not failed before. */
  protected retriesLast = false;
  /** When the wait ends, on the reader's clock. */
  protected until = 0;
  /** The sequence number of the first call after the wait. Earlier calls are not counted, and nobody waits for them. */
  protected since = 0;
  /** How many calls may run at once, and those that do. */
  private allowed = 0;
  private readonly calls = new Set<Call>();
  private lastEndedAt = 0;
  private reason = '';
  private shownUntil = 0;
  private readonly batchSize: number;

  constructor(
    protected readonly reader: PolicyContext,
    private readonly by: HoldName,
  ) {
    this.batchSize = largestBatch(reader.definition);
  }

  /** Hears of each call that says something about the upstream as it is now. */
  protected abstract judge(call: Call, verdict: Verdict): void;

  /** The reader is back at full speed. */
  protected recovered?(): void;

  parts(): Parts {
    return { limits: [this], observer: this };
  }

  readonly keyOf = ({ history }: Delivery): string => (history.failures > 0 ? RETRY : '');

  check(key: string, _: number, batch?: FormingBatch): Wait | undefined {
    const { reason, calls } = this;
    const probing = this.state === 'probing';
    if (!probing && batch && calls.has(batch.call)) return undefined;
    if (calls.size >= this.allowed) return { reason };
    const until = this.lastEndedAt + RETRY_PATIENCE_MS;
    const yields = probing && this.retriesLast && key === RETRY && this.reader.clock.now() < until;
    return yields ? { reason, until } : undefined;
  }

  take(_key: string, _cost: number, call: Call): void {
    this.calls.add(call);
    this.reader.scheduler.update();
  }

  capacity(): Capacity {
    const { state, reason } = this;
    if (state === 'waiting') return { closed: { reason } };
    const free = Math.max(0, this.allowed - this.calls.size);
    return state === 'probing' ? { probing: true, room: free } : { room: free * this.batchSize };
  }

  holds(): HoldReason[] {
    const { by, state, reason } = this;
    if (state === 'waiting') return [{ by, reason, until: this.shownUntil }];
    return state === 'probing' ? [{ by, reason: `${reason}; probing with one message at a time` }] : [];
  }

  callEnded(call: Call, verdict: Verdict): void {
    if (this.state === 'waiting' || call.sequence < this.since) return;
    const recovering = this.active;
    if (recovering) this.calls.delete(call);
    if (recovering && this.state === 'healthy') this.allowed += verdict === 'success' ? this.allowed : 1;
    this.judge(call, verdict);
    if (recovering) this.proceed();
  }

  tick(now: number): void {
    if (this.state !== 'waiting') return;
    if (now < this.until) return this.reader.scheduler.tickAt(this, this.until);
    this.state = 'probing';
    this.allowed = 1;
    this.proceed();
  }

  protected wait(ms: number, reason: string): void {
    const { by, reader } = this;
    this.active = true;
    this.state = 'waiting';
    this.reason = reason;
    this.allowed = 0;
    this.calls.clear();
    this.since = reader.callCounts.started;
    reader.log.pino.warn({ by, reason }, `Intake stops for ${formatDuration(ms)}`);
    this.moveEnd(ms);
  }

  /** The wait ends this long from now. */
  protected moveEnd(ms: number): void {
    const { clock, scheduler } = this.reader;
    this.until = clock.now() + ms;
    this.shownUntil = Math.round(Date.now() + ms);
    scheduler.tickAt(this, this.until);
    scheduler.update();
  }

  protected resume(): void {
    this.state = 'healthy';
    this.allowed = 2;
    this.reader.log.pino.info({ by: this.by }, 'Intake resumes: the probe succeeded');
  }

  protected proceed(): void {
    const { clock, definition, scheduler } = this.reader;
    if (this.state === 'waiting') return;
    this.lastEndedAt = clock.now();
    if (this.state === 'healthy' && this.allowed >= definition.maxInFlight) {
      this.active = false;
      this.calls.clear();
      this.recovered?.();
    }
    scheduler.update();
    scheduler.wake(this);
  }
}
