import type { Logger } from 'pino';
import { messageOf } from '../errors.js';
import type { ReaderStatus } from '../reader-status.js';
import { JoinedRegistry, type PrometheusRegistry } from './metrics/joined-registry.js';
import { logOutput } from './logs/log-output.js';
import { Metrics } from './metrics/metrics.js';
import { builtIn, custom, type Scope } from './metrics/names.js';
import { renderPrometheus } from './metrics/prometheus.js';
import { ReaderMetrics } from './metrics/reader-metrics.js';
import { Registry, type SeriesOf } from './metrics/registry.js';
import type { Timer } from './metrics/series.js';
import { watchStalls } from './stalls.js';
import { type StatsdOption, StatsdSink } from './metrics/statsd.js';
import { RepeatLimiter } from './logs/repeat-limiter.js';

export type { Timer } from './metrics/series.js';
export { type StatsdOption, statsdOptionSchema } from './metrics/statsd.js';

const FLUSH_MS = 1000;

interface TelemetryOptions {
  service: string;
  log: Logger;
  statsd?: StatsdOption;
  readers: () => ReaderStatus[];
}

/** A service's metrics: summed in the process, sent to statsd each second, and shown to Prometheus. */
export class Telemetry {
  readonly metrics: Metrics;
  private readonly registry: Registry;
  private readonly readerMetrics: ReaderMetrics;
  private readonly repeats: RepeatLimiter;
  private readonly stopWatchingStalls: () => void;
  private readonly countDroppedLine: () => void;
  private statsd: StatsdSink | undefined;
  private joined: JoinedRegistry | undefined;
  private timer: NodeJS.Timeout | undefined;

  private constructor(private readonly options: TelemetryOptions) {
    const { service, log } = options;
    this.repeats = new RepeatLimiter(log);
    this.registry = new Registry((reason, name) => {
      this.warn(`A metric is left out: ${reason}`, { metric: String(name).slice(0, 200) });
    });
    this.metrics = new Metrics(this.registry, service);
    this.readerMetrics = new ReaderMetrics(this.registry, service);
    this.stopWatchingStalls = watchStalls(this.registry, service, (stalledMs) => {
      const effect = 'Timeouts, TOUCH and heartbeats wait meanwhile, so move long computation to a worker';
      this.warn(`The event loop stalled. ${effect}`, { stalledMs });
    });
    const help = 'Log lines that standard output did not take.';
    const dropped = this.registry.builtIn(
      'counter',
      builtIn('counter', 'log_lines_dropped', help, { service }),
    );
    this.countDroppedLine = () => (dropped.value += 1);
    logOutput.dropListeners.add(this.countDroppedLine);
  }

  static async create(options: TelemetryOptions): Promise<Telemetry> {
    const telemetry = new Telemetry(options);
    if (options.statsd === undefined) return telemetry;
    try {
      telemetry.statsd = await StatsdSink.open(options.statsd, (error) => telemetry.sendFailed(error));
    } catch (error) {
      await telemetry.close();
      throw error;
    }
    telemetry.timer = setInterval(() => telemetry.flush(), FLUSH_MS).unref();
    return telemetry;
  }

  /** `timed` comes from `@Timed`. A name that is refused leaves the usual one. */
  handlerTimer(reader: string, timed: { name?: string; tags?: Record<string, string> } = {}): Timer {
    const { name, tags } = timed;
    const scope = this.scopeOf(reader);
    const named = name ? this.registry.custom('timer', custom('timer', name, scope, tags)) : undefined;
    const help = 'Time that a handler call took.';
    return named ?? this.registry.builtIn('timer', builtIn('timer', 'handler_duration', help, scope, tags));
  }

  lagTimer(reader: string): Timer {
    const help = 'Time from publishing to handling.';
    return this.registry.builtIn('timer', builtIn('timer', 'lag', help, this.scopeOf(reader)));
  }

  /** A series of the whole service, for a part that only some services load. */
  series<K extends 'counter' | 'gauge'>(kind: K, name: string, help: string): SeriesOf<K> {
    return this.registry.builtIn(kind, builtIn(kind, name, help, { service: this.options.service }));
  }

  flush(): void {
    if (!this.statsd) return;
    try {
      this.readerMetrics.update(this.options.readers());
      this.statsd.send(this.registry.all());
    } catch (error) {
      this.sendFailed(error);
    }
  }

  async prometheus(): Promise<string> {
    this.readerMetrics.update(this.options.readers());
    return renderPrometheus(this.registry.all());
  }

  /** Adds every series, now and later, to the application's prom-client registry. */
  join(registry: PrometheusRegistry): void {
    const beforeScrape = (): void => this.readerMetrics.update(this.options.readers());
    const onClash = (metric: string): void =>
      this.warn('A metric is left out of prometheus.registry, which has one of that name', { metric });
    const joined = (this.joined = new JoinedRegistry(registry, { beforeScrape, onClash }));
    beforeScrape();
    for (const series of this.registry.all()) joined.add(series);
    this.registry.onSeries = (series) => joined.add(series);
  }

  async close(): Promise<void> {
    this.registry.onSeries = undefined;
    this.joined?.close();
    clearInterval(this.timer);
    this.stopWatchingStalls();
    logOutput.dropListeners.delete(this.countDroppedLine);
    this.flush();
    const { statsd } = this;
    this.statsd = undefined;
    await statsd?.close();
    this.repeats.close();
  }

  private scopeOf(reader: string): Scope {
    const [topic, channel] = reader.split('/');
    return { service: this.options.service, topic, channel };
  }

  private sendFailed(error: unknown): void {
    this.warn('Metrics could not be sent to statsd', { error: messageOf(error) });
  }

  private warn(line: string, fields: object): void {
    if (this.repeats.admit('warn', line)) this.options.log.warn(fields, line);
  }
}
