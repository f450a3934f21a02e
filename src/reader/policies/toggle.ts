import { z } from 'zod';
import type { ToggleState, ToggleWatch } from '../../control/control.js';
import type { Delivery, Step } from '../delivery.js';
import type { Host } from '../host.js';
import type { Answer } from '../outcomes.js';
import { retryDelay } from './retry.js';

export const toggleSchema = z.strictObject({
  /** Replaces the reader's whole key, so that readers can share one or keep an existing one. */
  redisKey: z.string().min(1).max(512).optional(),
  /** Default `'pause'`, which stops intake, so that the backlog spends no attempts. */
  whenDisabled: z.enum(['pause', 'requeue', 'drop']).default('pause'),
  /** What a reader that has never reached Redis does. Default `'run'`. */
  whenUnknown: z.enum(['run', 'pause']).default('run'),
});

export type ToggleOptions = z.input<typeof toggleSchema>;
export type ToggleSettings = z.output<typeof toggleSchema>;

const REQUEUE_DELAYS = { delay: 1000, maxDelay: 60_000 };

export class Toggle {
  /** Resolves when the reader knows whether to run. Until then it takes nothing. */
  readonly settled: Promise<void>;
  private readonly watch: ToggleWatch;
  private waited = false;
  private disabled = false;
  /** Set while messages are taken and turned away. */
  private refusal: ((delivery: Delivery) => Answer) | undefined;

  constructor(
    private readonly host: Host,
    private readonly settings: ToggleSettings,
    keys: string[],
  ) {
    this.watch = host.control.watchToggles(keys, (state) => this.follow(state));
    this.follow(this.watch.state);
    this.settled = this.watch.settled.then(() => {
      this.waited = true;
      this.follow(this.watch.state);
    });
    host.onStop(() => this.watch.stop());
  }

  get state(): ToggleState {
    return this.watch.state;
  }

  step(next: Step): Step {
    if (this.settings.whenDisabled === 'pause') return next;
    return (delivery) => (this.refusal ? this.host.answer(delivery, this.refusal(delivery)) : next(delivery));
  }

  private follow({ disabledBy, readAt }: ToggleState): void {
    const { log, throttle } = this.host;
    const { whenDisabled, whenUnknown } = this.settings;
    const wasDisabled = this.disabled;
    this.disabled = disabledBy.length > 0;
    this.refusal = undefined;
    if (this.disabled) {
      if (!wasDisabled) log.warn({ keys: disabledBy, whenDisabled }, 'Disabled');
      return this.disable(`disabled by ${disabledBy.join(' and ')}`);
    }
    if (wasDisabled) log.info('Enabled');
    const unknown = readAt === undefined;
    if (unknown && this.waited) {
      const effect = whenUnknown === 'run' ? 'runs as if it were enabled' : 'is paused until it does';
      log.warn({ whenUnknown }, `Redis has not answered, so the reader ${effect}`);
    }
    if (unknown && (!this.waited || whenUnknown === 'pause')) {
      throttle.hold({ by: 'toggle', ceiling: 0, reason: 'its toggle has not been read from Redis yet' });
    } else {
      throttle.lift('toggle');
    }
  }

  private disable(reason: string): void {
    const { host } = this;
    const { whenDisabled } = this.settings;
    if (whenDisabled === 'pause') return host.throttle.hold({ by: 'toggle', ceiling: 0, reason });
    this.refusal = ({ message }) =>
      whenDisabled === 'drop'
        ? { name: 'dropped', reason }
        : { name: 'handedBack', reason, delay: retryDelay(REQUEUE_DELAYS, message.attempts) };
    host.throttle.hold({ by: 'toggle', ceiling: host.maxInFlight, calls: 0, reason });
    host.answerUnstarted(this.refusal);
  }
}
