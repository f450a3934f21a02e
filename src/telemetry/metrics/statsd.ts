import type { ClientOptions, StatsD } from 'hot-shots';
import { z } from 'zod';
import { invalidOption } from '../../errors.js';
import { cachedLookup } from './cached-lookup.js';
import type { Histogram, Series } from './series.js';
import { parseStatsdAddress, withDatadogVariables } from './statsd-address.js';

/** `host:port`, `dogstatsd://host:port` or `unix:///path` for tags, hot-shots options, or a client, which stays open. */
export type StatsdOption = string | ClientOptions | StatsD;

/** A client keeps its options as fields, which its types leave out. `send` is explained in `sendSample`. */
type Client = StatsD & {
  prefix: string;
  suffix: string;
  datadog?: boolean;
  telegraf: boolean;
  globalTags: string[];
  send(line: string, tags: Record<string, string> | undefined, callback: (error?: Error) => void): void;
};

/** Fits an Ethernet frame. */
const PACKET_BYTES = 1432;
const MAX_UNSENT_LINES = 50_000;
const CLOSE_MS = 1000;
const FIX = 'Write host:8125, or to send tags dogstatsd://host:8125 or unix:///path/to/socket.';
const NO_ADDON =
  'statsd over a Unix socket needs the unix-dgram addon, which is not built. Run "npm rebuild unix-dgram" ' +
  'where python3, make and g++ are installed, or send over UDP with dogstatsd://host:8125.';

export const statsdOptionSchema: z.ZodType<StatsdOption, StatsdOption> = z.custom<StatsdOption>(
  (option) =>
    typeof option === 'string'
      ? parseStatsdAddress(option) !== undefined
      : typeof option === 'object' && option !== null && !Array.isArray(option),
  `which is not a statsd address, hot-shots options or a hot-shots client. ${FIX}`,
);

/** Sends series to statsd through hot-shots. */
export class StatsdSink {
  private client: Client;
  private readonly tagged: boolean;
  private disconnected = false;
  /** Lines whose flush has not called back. A new client gets a new count. */
  private unsent = { lines: 0 };
  private readonly report = (error?: NodeJS.ErrnoException | null): void => {
    // hot-shots never reconnects after a TCP peer closes cleanly, or refuses it in its first second.
    if (error?.code === 'ERR_SOCKET_DESTROYED') this.disconnected = true;
    if (error) this.onError(error);
  };

  /** `source` is the user's client, or makes one of our own. */
  private constructor(
    private readonly source: Client | ((errorHandler: (error: Error) => void) => Client),
    private readonly onError: (error: unknown) => void,
  ) {
    this.client = typeof source === 'function' ? source(this.report) : source;
    this.tagged = Boolean(this.client.datadog || this.client.telegraf || this.client.globalTags?.length);
  }

  static async open(option: StatsdOption, onError: (error: unknown) => void): Promise<StatsdSink> {
    if (typeof option === 'object' && 'increment' in option) return new StatsdSink(option as Client, onError);
    const options = typeof option === 'string' ? parseStatsdAddress(option) : option;
    if (!options) throw invalidOption(`statsd is ${JSON.stringify(option)}, which is not an address. ${FIX}`);
    const { StatsD } = await import('hot-shots');
    let lacksAddon = false;
    const create = (report: (error: Error) => void) =>
      new StatsD({
        maxBufferSize: PACKET_BYTES,
        // Left to itself, hot-shots turns tags on when it sees a DD_ variable, which would rename every metric.
        datadog: false,
        includeDataDogTags: options.datadog === true,
        includeDatadogTelemetry: false,
        ...options,
        errorHandler(error) {
          lacksAddon ||= error.message.includes('`unix_dgram`');
          report(error);
          options.errorHandler?.(error);
        },
        // hot-shots picks the socket's type from the host, which may come from a variable.
        udpSocketOptions: {
          lookup: cachedLookup(options.udpSocketOptions?.type === 'udp6' ? 6 : 4),
          ...options.udpSocketOptions,
        } as ClientOptions['udpSocketOptions'],
      }) as Client;
    const readsVariables = options.datadog === true || !(options.host ?? options.path);
    const sink = new StatsdSink(
      readsVariables ? (report) => withDatadogVariables(() => create(report)) : create,
      onError,
    );
    if (!lacksAddon || typeof option === 'object') return sink;
    await sink.close();
    throw invalidOption(NO_ADDON);
  }

  send(all: Iterable<Series>): void {
    const { source } = this;
    if (this.disconnected && typeof source === 'function') {
      this.disconnected = false;
      this.client.close(() => {});
      this.client = source(this.report);
      this.unsent = { lines: 0 };
    }
    const { client, unsent } = this;
    // Counters catch up at a later flush.
    if (unsent.lines > MAX_UNSENT_LINES) throw new Error('statsd is not taking what is sent');
    let lines = 0;
    for (const series of all) lines += this.sendOne(series);
    // A user's client may be of a release of hot-shots that has no `flush`.
    if (typeof client.flush !== 'function') return;
    unsent.lines += lines;
    client.flush((error) => {
      unsent.lines -= lines;
      this.report(error);
    });
  }

  async close(): Promise<void> {
    if (typeof this.source !== 'function') return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise((resolve) => {
      timer = setTimeout(resolve, CLOSE_MS);
      this.client.close(resolve);
    }).catch(this.onError);
    clearTimeout(timer);
  }

  /** Gives the number of lines. Each has a rate of 1, or a client with a `sampleRate` of its own would drop whole sums. */
  private sendOne(series: Series): number {
    const { client, report } = this;
    const name = this.tagged ? series.identity.name : series.identity.path;
    const tags = this.tagged ? this.tagsOf(series) : undefined;
    if (series.kind === 'timer') return this.sendSample(series, name, tags);
    if (series.kind === 'counter') {
      const added = series.value - series.sent;
      series.sent = series.value;
      if (added <= 0) return 0;
      client.increment(name, added, 1, tags, report);
    } else {
      // To plain statsd, a sign means a change.
      if (series.value < 0 && !client.datadog) client.gauge(name, 0, 1, tags, report);
      client.gauge(name, series.value, 1, tags, report);
    }
    return 1;
  }

  /**
   * hot-shots documents no way to send values that are sampled already. Given a rate, `timing` samples by itself, so it
   * would need a call for each message, which costs about as much as the rest of a reader. Without the rate, statsd's
   * counts would be wrong. So a timer with more values than its sample holds goes through the undocumented `send`.
   */
  private sendSample(timer: Histogram, name: string, tags: Record<string, string> | undefined): number {
    const { client, report } = this;
    const { values, rate } = timer.takeSample();
    const end = `|ms|@${rate.toFixed(8).replace(/0+$/, '')}`;
    for (const value of values) {
      const ms = Math.round(value * 1000) / 1000;
      if (rate === 1) client.timing(name, ms, 1, tags, report);
      else client.send(`${client.prefix}${name}${client.suffix}:${ms}${end}`, tags, report);
    }
    return values.length;
  }

  /** hot-shots cleans values for DogStatsD. Telegraf's tags go in the name, where more characters are syntax. */
  private tagsOf({ identity: { tags } }: Series): Record<string, string> {
    if (!this.client.telegraf) return tags;
    return Object.fromEntries(
      Object.entries(tags).map(([name, value]) => [name, value.replace(/[:= ]/g, '_')]),
    );
  }
}
