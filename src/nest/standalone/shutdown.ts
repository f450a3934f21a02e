import { logOutput } from '../../telemetry/logs/log-output.js';
import { Deadline, GRACE_MS } from '../deadline.js';
import type { Service } from '../service.js';
import { watchUncaught } from './uncaught.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** npm and terminals both pass a Ctrl-C on, so a signal that follows this closely is the same one. */
const ECHO_MS = 1000;

/**
 * Ends the process on a signal, or after a promise that nothing awaited was rejected. It listens from before the boot,
 * since pid 1 loses a signal that has no listener.
 */
export class Shutdown {
  /** Each is set as the boot gets that far. */
  service: Service | undefined;
  app: { close(): Promise<void> } | undefined;
  private receivedAt: number | undefined;
  private stopping = false;
  private failed = false;
  private readonly stopWatching = watchUncaught({
    log: () => this.service?.log,
    drain: () => {
      this.failed = true;
      this.exit(undefined);
    },
  });

  constructor() {
    for (const signal of SIGNALS) process.on(signal, this.onSignal);
  }

  /** Never resolves once the exit has begun: nothing should start in a process that is on its way out. */
  async unlessStopping(): Promise<void> {
    if (this.stopping) await new Promise(() => {});
  }

  release(): void {
    if (this.stopping) return;
    for (const signal of SIGNALS) process.off(signal, this.onSignal);
    this.stopWatching();
  }

  private readonly onSignal = (signal: string): void => {
    if (this.receivedAt === undefined) {
      this.receivedAt = performance.now();
      this.exit(signal);
    } else if (performance.now() - this.receivedAt > ECHO_MS) {
      logOutput.exitBy = 0;
      this.service?.log.warn({ signal }, 'Exiting at once. nsqd will deliver what is unanswered again');
      process.exit(1);
    }
  };

  private exit(signal: string | undefined): void {
    if (this.stopping) return;
    this.stopping = true;
    // A stuck handler may hold a socket open for good, so the exit is explicit.
    void this.stop(signal).then((code) => process.exit(this.failed ? 1 : code));
  }

  private async stop(signal: string | undefined): Promise<number> {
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
