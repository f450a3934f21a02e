import { logOutput } from '../../telemetry/logs/log-output.js';
import { Deadline, GRACE_MS } from '../deadline.js';
import type { Service } from '../service.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** npm and terminals both pass a Ctrl-C on, so a signal that follows this closely is the same one. */
const ECHO_MS = 1000;

/** Ends the process on a signal. It listens from before the boot, since pid 1 loses a signal that has no listener. */
export class Signals {
  /** Each is set as the boot gets that far. */
  service: Service | undefined;
  app: { close(): Promise<void> } | undefined;
  private receivedAt: number | undefined;

  constructor() {
    for (const signal of SIGNALS) process.on(signal, this.onSignal);
  }

  /** Never resolves if a signal has come: nothing should start in a process that is on its way out. */
  async unlessStopping(): Promise<void> {
    if (this.receivedAt !== undefined) await new Promise(() => {});
  }

  release(): void {
    if (this.receivedAt === undefined) for (const signal of SIGNALS) process.off(signal, this.onSignal);
  }

  private readonly onSignal = (signal: string): void => {
    if (this.receivedAt === undefined) {
      this.receivedAt = performance.now();
      // A stuck handler may hold a socket open for good, so the exit is explicit.
      void this.stop(signal).then((code) => process.exit(code));
    } else if (performance.now() - this.receivedAt > ECHO_MS) {
      logOutput.exitBy = 0;
      this.service?.log.warn({ signal }, 'Exiting at once. nsqd will deliver what is unanswered again');
      process.exit(1);
    }
  };

  private async stop(signal: string): Promise<number> {
    const { service, app } = this;
    if (!service) return 0;
    const { log } = service;
    const deadline = new Deadline(service.settings.shutdownTimeout);
    logOutput.exitBy = deadline.at + GRACE_MS.logs;
    log.info({ signal }, app ? 'Draining' : 'Stopping before the application has booted');
    try {
      // Nest can't close an application that is still booting.
      if (await deadline.allows((app ?? service).close(), GRACE_MS.hooks)) {
        log.info('Stopped');
        return 0;
      }
      log.error(
        "shutdownTimeout has passed, and a provider's shutdown hook has not returned. Exiting without it",
      );
    } catch (err) {
      log.error({ err }, 'The shutdown failed');
    }
    return 1;
  }
}
