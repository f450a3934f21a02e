import { QueueReaderError } from '../errors.js';
import type { Assembly } from './assemble.js';

const SHUTTING_DOWN = { name: 'handedBack', reason: 'shutting down', delay: 0 } as const;

/** Stops intake, hands back what has not started, and waits for the rest until the deadline. */
export async function drain(parts: Assembly, timeoutMs: number): Promise<void> {
  const { answers, brakes, clock, gates, inFlight, link, log, scheduler, sweep } = parts;
  brakes.shutdown.close({ by: 'shutdown', reason: SHUTTING_DOWN.reason });
  scheduler.close(SHUTTING_DOWN);
  if (inFlight.size > 0) {
    await new Promise<void>((resolve) => {
      const cancel = clock.after(timeoutMs, () => giveUp(parts));
      answers.onIdle = () => (cancel(), resolve());
    });
  }
  gates.stop();
  await Promise.all([link.close(), ...parts.parts.map(async (part) => part.stop?.())]);
  sweep.stop();
  log.close();
}

function giveUp({ answers, calls, inFlight, log }: Assembly): void {
  const left = inFlight.all();
  log.pino.warn(
    { messages: left.length },
    'shutdownTimeout has passed, so what is still running is requeued',
  );
  const error = new QueueReaderError(
    'CLOSED',
    'The service is shutting down, and shutdownTimeout has passed',
  );
  for (const delivery of left) {
    if (delivery.call?.state === 'running') calls.abandon(delivery.call, error);
    answers.end(delivery, { ...SHUTTING_DOWN, name: 'requeued' });
  }
}
