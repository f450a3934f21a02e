import { invalidOption } from '../errors.js';
import type { Reader } from '../reader/reader.js';
import type { ReaderStatus } from '../reader-status.js';
import { whyDead, whyUnready } from '../telemetry/health-server.js';
import { suggest } from './discovery/definitions.js';
import { isLeftOut } from './discovery/overrides.js';
import type { Service } from './service.js';

type Health = { queuereader: { status: 'up' | 'down'; message?: string } };

/** Steers this instance's readers. Each method takes a reader's id, `topic/channel`, or acts on them all. */
export class Readers {
  readonly #service: Service;

  /** Inject it. Only the module makes one. */
  constructor(service: Service) {
    this.#service = service;
  }

  /** For `autoStart: false`, or after `drain`. Resolves once each node has been tried; it keeps trying. */
  async start(id?: string): Promise<void> {
    await this.#service.start(this.#named(id));
  }

  /** Stops intake, hands back what has not started, and waits for the rest until `shutdownTimeout`. */
  async drain(id?: string): Promise<void> {
    await this.#service.drain(this.#named(id));
  }

  /** Stops intake on this instance until `resume`. Running calls go on. */
  pause(id?: string): void {
    for (const reader of this.#named(id)) reader.setPaused(true);
  }

  /** Lifts `pause`. A toggle, backoff or breaker still holds. */
  resume(id?: string): void {
    for (const reader of this.#named(id)) reader.setPaused(false);
  }

  status(): ReaderStatus[];
  status(id: string): ReaderStatus;
  status(id?: string): ReaderStatus | ReaderStatus[] {
    const statuses = this.#named(id).map((reader) => reader.status());
    return id === undefined ? statuses : statuses[0]!;
  }

  /** What `/ready` or `/ping` would say, as the result of a @nestjs/terminus health indicator. */
  health(check: 'ready' | 'live' = 'ready'): Health {
    if (check !== 'ready' && check !== 'live') {
      throw invalidOption(`The health check is "${String(check)}", which is neither "ready" nor "live".`);
    }
    const why = check === 'ready' ? whyUnready : whyDead;
    const faults = this.status().filter((reader) => why(reader));
    if (faults.length === 0) return { queuereader: { status: 'up' } };
    const message = faults.map((reader) => `${reader.id}: ${why(reader)}`).join('; ');
    return { queuereader: { status: 'down', message } };
  }

  #named(id: string | undefined): Reader[] {
    const { readers, settings } = this.#service;
    const named = readers.filter(({ definition }) => id === undefined || definition.id === id);
    if (id === undefined || named.length > 0) return named;
    const ids = readers.map(({ definition }) => definition.id);
    const off = isLeftOut(settings.readers[id]);
    const why = off ? `QueueReaderModule readers["${id}"] has enabled: false.` : suggest(id, ids);
    throw invalidOption(`There is no reader "${id}". ${why}`);
  }
}
