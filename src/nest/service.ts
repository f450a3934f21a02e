import type { Logger } from 'pino';
import { checkOptions } from '../check-options.js';
import type { NsqSettings } from '../client/options.js';
import { Producer } from '../client/producer/producer.js';
import type { Control } from '../control/control.js';
import { createControl } from '../control/create-control.js';
import { Keys } from '../control/keys.js';
import { QueueReaderError } from '../errors.js';
import type { OutboxRelay, OutboxStatus } from '../outbox-status.js';
import { systemClock } from '../reader/core/clock.js';
import type { ReaderDefinition } from '../reader/core/definition.js';
import { NsqLink } from '../reader/link/nsq-link.js';
import { settingsOf } from '../reader/core/policy.js';
import { toggle } from '../reader/policies/toggle.js';
import { Reader } from '../reader/reader.js';
import { type Surroundings, timekeeping } from '../reader/assemble.js';
import type { ReaderStatus } from '../reader-status.js';
import { startHealthServer } from '../telemetry/health-server.js';
import { logOutput } from '../telemetry/logs/log-output.js';
import { createLogger } from '../telemetry/logs/logger.js';
import { logContextOf } from '../telemetry/logs/nestjs-pino.js';
import { Telemetry } from '../telemetry/telemetry.js';
import { Deadline, GRACE_MS } from './deadline.js';
import { unknownCluster } from './clusters.js';
import { readProvider } from './discovery/declarations.js';
import { defineReaders } from './discovery/definitions.js';
import type { Provided } from './internals/providers.js';
import type { Launcher } from './launcher.js';
import { marksOf } from './discovery/metadata.js';
import { watchUnprovided } from './discovery/unprovided.js';
import { resolveOptions, type Settings } from './options.js';
import { bindTimers, timedSchema } from './timed.js';

/** What the producers get even if the providers' hooks have used up the time. */
const LEAST_CLOSE_MS = 200;
const LOG_WAIT_MS = 1000;
const UNPROVIDED =
  'These classes have @Handler and read nothing, since the application does not provide them. List each in the ' +
  '"providers" of a module that is imported at the boot. To leave one out on purpose, list it, and give its reader ' +
  "enabled: false in QueueReaderModule's readers";

/** Everything that one application's readers share, from its boot to its shutdown. */
export class Service {
  readers: Reader[] = [];
  readonly producer: Producer;
  /** By the name of their cluster. */
  readonly producers: Map<string, Producer>;
  /** Set by OutboxModule. */
  outbox: OutboxRelay | undefined;
  private stopWatching: (() => void) | undefined;
  private control: Control | undefined;
  private health: { close(): Promise<void> } | undefined;
  private opening: Promise<Surroundings> | undefined;
  private deadline: Deadline | undefined;
  private closing: Promise<void> | undefined;

  private constructor(
    readonly settings: Settings,
    readonly log: Logger,
    readonly telemetry: Telemetry,
    readonly launcher: Launcher,
  ) {
    const producerOf = (nsq: NsqSettings, cluster?: string): Producer => {
      const options = { ...nsq, tracing: settings.tracing };
      const producer = launcher.world?.producer(options, cluster) ?? new Producer(options);
      producer.on('warning', ({ code, message }) => log.warn({ code, cluster }, `Producer: ${message}`));
      return producer;
    };
    this.producer = producerOf(settings.nsq);
    this.producers = new Map(
      Object.entries(settings.clusters).map(([name, nsq]) => [name, producerOf(nsq, name)]),
    );
  }

  /** It opens nothing that would keep the process alive, since the boot may yet fail. */
  static async create(options: unknown, launcher: Launcher = {}): Promise<Service> {
    const resolved = resolveOptions(options, launcher.env ?? process.env);
    const settings = launcher.adjust?.(resolved) ?? resolved;
    const { name, statsd } = settings;
    const log = createLogger({ name, log: settings.log, level: settings.logLevel });
    launcher.onLogger?.(log);
    let statuses = (): ReaderStatus[] => [];
    const telemetry = await Telemetry.create({ service: name, log, statsd, readers: () => statuses() });
    const service = new Service(settings, log, telemetry, launcher);
    statuses = service.statuses;
    launcher.onService?.(service);
    return service;
  }

  readonly statuses = (): ReaderStatus[] => this.readers.map((reader) => reader.status());

  /** Finds the handlers, and throws at the first mistake in them. */
  discover(providers: Provided[]): void {
    const declarations = providers
      .filter(({ prototype }) => marksOf(prototype).length > 0)
      .flatMap((provided) => {
        const { declarations, timed } = readProvider(provided);
        const recorders = [...timed].map(([method, { owner, options }]) => {
          const { name = owner, tags } = checkOptions(`${owner}: @Timed`, timedSchema, options);
          return [method, (ms: number) => this.telemetry.metrics.timing(name, ms, tags)] as const;
        });
        bindTimers(provided.instance ?? provided.prototype, new Map(recorders));
        return declarations;
      });
    const { name, keyPrefix, readers } = this.settings;
    const keys = new Keys(keyPrefix);
    this.readers = defineReaders(declarations, readers).map((definition) => {
      this.nsqOf(definition);
      const own = settingsOf(definition.routes, toggle)[0]?.redisKey ?? keys.toggle(definition.id);
      return new Reader(definition, [...new Set([own, keys.toggle(name)])]);
    });
    // A test lists only the handlers that it needs.
    if (this.launcher.world) return;
    this.stopWatching?.();
    this.stopWatching = watchUnprovided((classes) => this.log.warn({ classes }, UNPROVIDED));
  }

  /** Connects to Redis and serves the health endpoints. */
  open(): Promise<Surroundings> {
    return (this.opening ??= this.connect());
  }

  async start(readers = this.readers): Promise<void> {
    const surroundings = await this.open();
    if (this.closing)
      throw new QueueReaderError('CLOSED', 'The application is closed, so its readers cannot start.');
    await Promise.all(readers.map((reader) => reader.start(surroundings)));
  }

  async drain(readers = this.readers): Promise<void> {
    const drained = Promise.all(readers.map((reader) => reader.drain(this.settings.shutdownTimeout)));
    await (this.launcher.world?.passTime(drained) ?? drained);
  }

  /** As `drain`, but it doesn't wait long for a node that has stopped answering. */
  async drainForShutdown(): Promise<void> {
    this.deadline ??= new Deadline(this.settings.shutdownTimeout);
    await this.deadline.allows(this.drain(), GRACE_MS.readers);
    // After the readers, whose last calls may have written rows, and before the application closes its pool.
    if (this.outbox) await this.deadline.allows(this.outbox.stop(), GRACE_MS.readers);
  }

  close(): Promise<void> {
    return (this.closing ??= this.disconnect());
  }

  /** Throws if the reader names a cluster that the module does not have. */
  private nsqOf({ cluster, handler }: ReaderDefinition): NsqSettings {
    const { nsq, clusters } = this.settings;
    if (cluster === undefined) return nsq;
    if (Object.hasOwn(clusters, cluster)) return clusters[cluster]!;
    throw unknownCluster(`${handler}: @Handler`, cluster, clusters);
  }

  private async connect(): Promise<Surroundings> {
    const { log, telemetry, statuses } = this;
    const { name: service, keyPrefix, redis, http, prometheus: joined } = this.settings;
    const { world } = this.launcher;
    const outbox = (): OutboxStatus | undefined => this.outbox?.status();
    if (joined) telemetry.join(joined.registry);
    if (http !== undefined) {
      const prometheus = (): Promise<string> => telemetry.prometheus();
      const health = await startHealthServer({
        address: http,
        service,
        readers: statuses,
        outbox,
        prometheus,
      });
      this.health = health;
      log.info({ address: health.address }, 'Serving /ping, /ready, /stats and /metrics');
    }
    const control = world?.control ?? (await createControl({ service, keyPrefix, redis, log }));
    this.control = control;
    control.announce(statuses, outbox);
    return {
      log,
      telemetry,
      control,
      ...timekeeping(world?.clock ?? systemClock),
      onFailure: this.settings.onFailure,
      logContext: logContextOf(this.settings.log),
      traceField: this.settings.tracing.field,
      connect:
        world?.connect ??
        ((definition, listener) => new NsqLink(this.nsqOf(definition), definition, listener)),
    };
  }

  private async disconnect(): Promise<void> {
    this.stopWatching?.();
    await this.drainForShutdown();
    const deadline = this.deadline!;
    const timeout = Math.max(deadline.left(GRACE_MS.connections - LEAST_CLOSE_MS), LEAST_CLOSE_MS);
    const closeOpened = async (): Promise<void> => {
      await this.opening?.catch(() => {});
      await Promise.all([this.control?.close(), this.health?.close()]);
    };
    const producers = [this.producer, ...this.producers.values()];
    const closed = Promise.all([...producers.map((producer) => producer.close({ timeout })), closeOpened()]);
    if (!(await deadline.allows(closed, GRACE_MS.connections))) {
      this.log.warn('shutdownTimeout has passed, so connections that do not answer are left unclosed');
    }
    await deadline.allows(this.telemetry.close(), GRACE_MS.metrics);
    // Nest ends an application with a signal, and then no listener for `exit` runs.
    await logOutput.flushed(Math.min(deadline.left(GRACE_MS.metrics), LOG_WAIT_MS));
    this.launcher.onClose?.();
  }
}
