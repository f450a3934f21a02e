import { formatDuration } from '../../formats/duration.js';
import type { Cancel } from '../clock.js';
import type { Host } from '../host.js';

/** How backoff and the breaker both hold a reader: no intake for a while, then one message at a time. */
export class Recovery {
  /** A probe without a verdict changes nothing, so the next message is the next probe. */
  state: 'healthy' | 'waiting' | 'probing' = 'healthy';
  private cancel: Cancel | undefined;

  constructor(
    private readonly host: Host,
    private readonly by: 'backoff' | 'breaker',
  ) {
    host.onStop(() => this.cancel?.());
  }

  wait(ms: number, reason: string): void {
    const { host, by } = this;
    this.state = 'waiting';
    host.throttle.hold({ by, ceiling: 0, reason, until: Date.now() + ms });
    host.log.warn({ by, reason }, `Intake stops for ${formatDuration(ms)}`);
    this.cancel = host.clock.after(ms, () => {
      this.state = 'probing';
      host.throttle.hold({ by, ceiling: 1, reason: `${reason}; probing with one message` });
    });
  }

  end(): void {
    this.state = 'healthy';
    this.host.log.info({ by: this.by }, 'Intake resumes: the probe succeeded');
    this.host.throttle.lift(this.by);
  }
}
