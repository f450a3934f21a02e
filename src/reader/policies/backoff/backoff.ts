import { z } from 'zod';
import { duration } from '../../../formats/duration.js';
import type { Call, Delivery, Verdict } from '../../core/delivery.js';
import { Recovery } from '../../core/limits/recovery.js';
import { definePolicy, type PolicyContext } from '../../core/policy.js';
import { retryDelay } from '../../core/retries.js';
import { Streaks } from './streaks.js';

const backoffSchema = z
  .strictObject({
    /** How many different messages must fail in a row. Default 10. */
    after: z.int().min(1).max(100_000).default(10),
    /** The first wait. It doubles with each failed probe. Default `'1s'`. */
    delay: duration().prefault('1s'),
    /** Default `'30s'`, or `delay` if that is longer. */
    maxDelay: duration().optional(),
  })
  .transform((options) => ({ ...options, maxDelay: options.maxDelay ?? Math.max(30_000, options.delay) }));

export type BackoffOptions = z.input<typeof backoffSchema>;
type BackoffSettings = z.output<typeof backoffSchema>;

/** When a round of this many new messages fails, it is an outage, and not a clump of bad ones. */
const LONGEST_ROUND = 100;

export const backoff = definePolicy({
  name: 'Backoff',
  schema: backoffSchema,
  wholeReader: true,
  byDefault: true,
  optional: true,
  create: (settings, reader) => new Backoff(settings, reader).parts(),
});

/** Tells an outage from bad messages. It probes in rounds, each of which ends at a success or at so many failures. */
class Backoff extends Recovery {
  private readonly streaks: Streaks;
  private newestSuccess = { sequence: -1, timestampMs: -Infinity };
  private level = 0;
  private round = 0;
  private failedInRound = 0;

  constructor(
    private readonly settings: BackoffSettings,
    reader: PolicyContext,
  ) {
    super(reader, 'backoff');
    this.streaks = new Streaks(2 * reader.definition.maxInFlight);
  }

  protected judge(call: Call, verdict: Verdict): void {
    if (verdict === 'success') return this.succeeded(call);
    const failed = verdict === 'failure';
    const isNew = failed && call.deliveries.some(this.isNew);
    if (this.state === 'healthy') {
      const { failures, last } = this.streaks.add(call.sequence, isNew);
      // A later call that has succeeded shows that the upstream is well.
      if (failures >= this.settings.after && last > this.newestSuccess.sequence) this.begin();
    } else if ((isNew || (failed && !this.retriesLast)) && ++this.failedInRound >= this.round) {
      // In a long outage, short rounds keep the probes from working through the backlog's attempts.
      this.retriesLast &&= this.round < LONGEST_ROUND;
      this.nextRound(this.retriesLast ? Math.min(LONGEST_ROUND, 2 * this.round) : this.settings.after);
    }
  }

  private succeeded({ sequence, deliveries }: Call): void {
    const newest = this.newestSuccess;
    newest.sequence = Math.max(newest.sequence, sequence);
    newest.timestampMs = Math.max(newest.timestampMs, deliveries[0]!.message.timestampMs);
    if (this.state === 'probing') this.resume();
  }

  /** Without a record, a redelivery that is older than the last success is taken for a retry. */
  private readonly isNew = ({ history, deliveries, message }: Delivery): boolean =>
    history.failures === 0 &&
    (deliveries - history.waits <= 1 || message.timestampMs > this.newestSuccess.timestampMs);

  private begin(): void {
    this.streaks.clear();
    this.level = 0;
    this.retriesLast = true;
    this.nextRound(this.settings.after);
  }

  private nextRound(size: number): void {
    const { settings } = this;
    this.round = size;
    this.failedInRound = 0;
    this.level += 1;
    this.wait(
      retryDelay(settings, this.level),
      `${settings.after} messages failed in a row (level ${this.level})`,
    );
  }
}
