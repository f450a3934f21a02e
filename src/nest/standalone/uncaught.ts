import type { Logger } from 'pino';

interface Watcher {
  /** Undefined until the module's options are known. Node reports what comes before. */
  log(): Logger | undefined;
  /** Must end the process. */
  drain(): void;
}

/**
 * Logs each error that nothing caught, and has the service drain after a forgotten promise. Gives a function that stops.
 *
 * It listens as a monitor, so an application that has listeners of its own, or sets --unhandled-rejections, still
 * decides for itself. An exception ends the process at once, as without us: it may have cut any code short.
 */
export function watchUncaught(watcher: Watcher): () => void {
  const monitor = (err: Error, origin: NodeJS.UncaughtExceptionOrigin): void => {
    const log = watcher.log();
    if (
      !log ||
      process.listenerCount('uncaughtException') > 0 ||
      process.hasUncaughtExceptionCaptureCallback()
    )
      return;
    if (origin === 'uncaughtException') {
      return log.fatal(
        { err },
        'Nothing caught this error. Exiting: nsqd will deliver what is unanswered again',
      );
    }
    // Node looks for a listener next, and ends the process if there is none.
    process.once('uncaughtException', () => {});
    if (log.level === 'silent') console.error(err);
    log.fatal(
      { err },
      'A promise was rejected, and nothing awaited it. If a handler started it, its message may have been finished ' +
        'without that work. Await it, or give it a catch. Exiting after the drain',
    );
    watcher.drain();
  };
  process.on('uncaughtExceptionMonitor', monitor);
  return () => void process.off('uncaughtExceptionMonitor', monitor);
}
