import type { Budget, Grant } from '../../control/control.js';
import type { Cancel } from '../clock.js';
import type { Delivery, Step } from '../delivery.js';
import { Gate } from '../gate.js';
import type { Host } from '../host.js';
import { describeLimit, type RateLimitSettings } from './rate-limit.js';

/** Intake is kept to what the budget pays for in this time. */
const LOOKAHEAD_MS = 2000;
/** Tokens are leased ahead for at most this much of the budget, and lapse if they aren't used. */
const LEASE_MS = 20;
const MAX_LEASE = 20_000;
const LAPSE_MS = 250;
/** With the next token further off than this, the reader takes no message to wait for it. */
const FAR_MS = 10_000;
const MAX_JITTER_MS = 10;

/** A rate limit that waits: it slows intake to the budget, and requeues nothing. */
export class Pacer {
  private readonly gate: Gate;
  private readonly budget: Budget;
  private readonly lookahead: number;
  private readonly maxLease: number;
  private readonly reason: string;
  private tokens = 0;
  /** It doubles while grants are whole and used up, so an unreached limit costs few round trips. */
  private lease = 0;
  /** Deliveries that have their token and have not ended. Counted only where the budget bounds intake. */
  private passed = 0;
  private asking = false;
  private limited = false;
  private until: number | undefined;
  private cancelRetry: Cancel | undefined;
  private cancelLapse: Cancel | undefined;
  private stopped = false;

  constructor(
    private readonly host: Host,
    settings: RateLimitSettings,
    private readonly next: Step,
  ) {
    const { limit, per } = settings;
    this.budget = { reader: host.id, limit, perMs: per, paced: true };
    this.lookahead = Math.ceil((limit * LOOKAHEAD_MS) / per);
    this.maxLease = Math.min(MAX_LEASE, Math.floor((limit * LEASE_MS) / per));
    this.reason = `at ${describeLimit(settings)}`;
    // A token is spent only when a call can follow, or a pause would save up a burst.
    this.gate = new Gate(() => this.tokens > 0 && host.hasRoom(), this.pass);
    host.onRoom(() => this.advance());
    host.onStop(() => {
      this.stopped = true;
      this.cancelRetry?.();
      this.cancelLapse?.();
    });
    this.stateCeiling();
  }

  readonly step: Step = (delivery) => {
    this.gate.enter(delivery);
    this.askIfShort();
  };

  private readonly pass = (delivery: Delivery): void => {
    this.tokens -= 1;
    if (this.lookahead < this.host.maxInFlight) {
      this.passed += 1;
      delivery.onEnd(this.leave);
      this.stateCeiling();
    }
    this.next(delivery);
  };

  private readonly leave = (): void => {
    this.passed -= 1;
    this.stateCeiling();
  };

  private advance(): void {
    if (this.gate.line.size === 0) return;
    this.gate.release();
    this.askIfShort();
  }

  private askIfShort(): void {
    const waiting = this.gate.line.size;
    const short = this.tokens < waiting + this.lease / 2;
    if (!short || this.asking || this.cancelRetry || this.stopped) return;
    if (waiting > 0 && !this.host.hasRoom()) return;
    this.asking = true;
    const wanted = Math.min(waiting, this.host.throttle.calls) + this.lease;
    void this.host.control.take(this.budget, wanted).then((grant) => this.receive(wanted, grant));
  }

  private receive(wanted: number, { granted, retryInMs }: Grant): void {
    const { clock } = this.host;
    this.asking = false;
    if (this.stopped) return;
    this.tokens += granted;
    this.lease = granted < wanted ? 0 : Math.min(this.maxLease, 2 * this.lease + 1);
    this.limited = granted < wanted && this.tokens < this.gate.line.size;
    if (granted > 0) {
      this.cancelLapse?.();
      this.cancelLapse = clock.after(LAPSE_MS, () => this.lapse());
    }
    if (granted < wanted) {
      // Without jitter, the instance nearest to Redis would win every token.
      const jitter = Math.random() * Math.min(MAX_JITTER_MS, this.budget.perMs / 40);
      this.until = retryInMs > FAR_MS ? Date.now() + retryInMs : undefined;
      this.cancelRetry = clock.after(retryInMs + jitter, () => this.retry());
    }
    this.stateCeiling();
    this.advance();
  }

  private lapse(): void {
    this.tokens = this.lease = 0;
    this.advance();
  }

  private retry(): void {
    this.cancelRetry = this.until = undefined;
    this.limited &&= this.gate.line.size > 0;
    this.stateCeiling();
    this.advance();
  }

  private stateCeiling(): void {
    const { until, reason } = this;
    const ceiling = Math.min(this.host.maxInFlight, this.passed + (until ? 0 : this.lookahead));
    this.host.throttle.hold({
      by: 'rateLimit',
      ceiling,
      calls: Infinity,
      reason,
      until,
      slack: !this.limited,
    });
  }
}
