import { EventEmitter, setMaxListeners } from 'node:events';
import { z } from 'zod';
import { checkOptions } from '../../check-options.js';
import { invalidOption, QueueReaderError } from '../../errors.js';
import { isEphemeral, nameSchema } from '../../protocol/names.js';
import { type Fault, nextFault } from '../connection/fault.js';
import { redialDelay } from '../../doubling-delay.js';
import { Discovery } from '../discovery/discovery.js';
import { RepeatFilter, type ConsumerEvents } from '../events.js';
import { Feed, type FeedListener } from './feed.js';
import { FlowControl } from './flow-control.js';
import { dial } from '../connection/handshake.js';
import { directNodes, nsqOptionsSchema } from '../options.js';

export const callbackSchema = <T>(): z.ZodType<T, T> =>
  z.custom<T>((value) => typeof value === 'function', 'which is not a function.');

export const subscriptionSchema = nsqOptionsSchema.extend({
  topic: nameSchema,
  channel: nameSchema,
  maxInFlight: z.int().min(0),
  samplePercent: z.int().min(1).max(100).optional(),
  registerChannel: z.boolean().default(true),
  onMessage: callbackSchema<FeedListener['onMessage']>(),
});

export type SubscriptionOptions = z.input<typeof subscriptionSchema>;

interface Node {
  address: string;
  failures: number;
  /** It is kept until a connection has lasted, so that a node that keeps dropping them counts as failing. */
  fault?: Fault | undefined;
  feed?: Feed | undefined;
  dialling?: Promise<void>;
  timer?: NodeJS.Timeout;
}

/** A connection that ends sooner than this counts as a failed dial. */
const STABLE_AFTER_MS = 5000;

/** Keeps a connection to every nsqd that has a topic, and hands on each message as it arrives. */
export class Subscription extends EventEmitter<ConsumerEvents> {
  private readonly settings: z.output<typeof subscriptionSchema>;
  private direct: string[];
  private readonly nodes = new Map<string, Node>();
  private readonly flow: FlowControl;
  private readonly discovery: Discovery;
  private readonly repeats = new RepeatFilter();
  private readonly stop = new AbortController();
  private highestMaxInFlight: number;
  private warnedOfSharing = false;
  private starting: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    options: SubscriptionOptions,
    private readonly onRelease?: FeedListener['onRelease'],
  ) {
    super();
    const settings = (this.settings = checkOptions('Subscription', subscriptionSchema, options));
    const { topic, channel, registerChannel } = settings;
    setMaxListeners(0, this.stop.signal);
    this.direct = directNodes(settings);
    this.highestMaxInFlight = settings.maxInFlight;
    this.flow = new FlowControl(settings.maxInFlight);
    this.discovery = new Discovery({
      settings,
      topic,
      channel: registerChannel && !isEphemeral(topic) && !isEphemeral(channel) ? channel : undefined,
      signal: this.stop.signal,
      onWarning: this.warn,
      onChange: (addresses) => {
        addresses.forEach(this.add);
        this.emit('discovery', { addresses });
      },
    });
  }

  /** The addresses of the nodes that it is subscribed on. */
  get connections(): string[] {
    return [...this.nodes.values()].filter((node) => node.feed).map((node) => node.address);
  }

  /** It has a connection, or nsqlookupd says that there is no node to connect to. */
  get reachable(): boolean {
    if (this.closing) return false;
    const nothingToDial = this.direct.length + this.discovery.addresses.length === 0;
    return this.connections.length > 0 || (nothingToDial && this.discovery.answering);
  }

  /** A node has as many messages in flight as its RDY count allows. */
  get saturated(): boolean {
    return [...this.nodes.values()].some(({ feed }) => feed && feed.inFlight >= Math.max(1, feed.ready));
  }

  /** Why each node that it should be subscribed on is not, and then why each nsqlookupd gives no list. */
  get faults(): Fault[] {
    if (this.closing) return [];
    const nodes = [...this.nodes.values()].flatMap(({ feed, fault }) => (feed ? [] : (fault ?? [])));
    return [...nodes, ...this.discovery.faults];
  }

  /** Resolves after the first attempt at every nsqlookupd and node. What failed is tried again. */
  start(): Promise<void> {
    if (this.closing) {
      return Promise.reject(new QueueReaderError('CLOSED', 'This consumer is closed. Make a new one.'));
    }
    return (this.starting ??= (async () => {
      this.direct.forEach(this.add);
      await this.discovery.poll();
      await this.dialled();
    })());
  }

  /** Replaces the nodes that it dials without asking nsqlookupd. One that is left out is kept until its connection ends. */
  setNodes(addresses: string[]): void {
    this.direct = addresses;
    if (this.starting && !this.closing) addresses.forEach(this.add);
  }

  /** A lower count reaches nsqd before any answer that is given after this call. */
  setMaxInFlight(count: number): void {
    if (!Number.isSafeInteger(count) || count < 0) {
      throw invalidOption(`maxInFlight is ${String(count)}, which is not a whole number of 0 or more.`);
    }
    if (count > this.highestMaxInFlight) this.highestMaxInFlight = count;
    this.flow.setBudget(count);
  }

  /** Writes now the answers that would go out at the end of this turn of the event loop. */
  flush(): void {
    for (const { feed } of this.nodes.values()) feed?.flush();
  }

  /** Hands back what is unanswered, and resolves once nsqd has every answer. */
  close(): Promise<void> {
    return (this.closing ??= (async () => {
      this.stop.abort();
      this.flow.close();
      const closed = [...this.nodes.values()].map(async (node) => {
        clearTimeout(node.timer);
        await (node.feed?.close() ?? node.dialling);
      });
      await Promise.all(closed);
    })());
  }

  private async dialled(): Promise<void> {
    await Promise.all([...this.nodes.values()].flatMap((node) => node.dialling ?? []));
  }

  private readonly add = (address: string): void => {
    if (this.nodes.has(address)) return;
    const node: Node = { address, failures: 0 };
    this.nodes.set(address, node);
    node.dialling = this.connect(node);
  };

  private async connect(node: Node): Promise<void> {
    const { address } = node;
    const { settings } = this;
    const { signal } = this.stop;
    let dialled;
    try {
      dialled = await dial({ address, settings, subscribe: settings, signal, onWarning: this.warn });
    } catch (error) {
      node.fault = nextFault(node.fault, address, error as QueueReaderError);
      this.redialLater(node);
      return this.warn(error as QueueReaderError);
    }
    const { connection, features } = dialled;
    if (signal.aborted) return connection.destroy();
    const connectedAt = performance.now();
    const feed = new Feed(connection, features, this.flow, {
      onMessage: settings.onMessage,
      onRelease: this.onRelease,
      onLost: (id) => this.emit('lost', { address, id }),
      onClose: (error) => {
        node.feed = undefined;
        this.flow.remove(feed);
        if (performance.now() - connectedAt > STABLE_AFTER_MS) {
          node.failures = 0;
          node.fault = undefined;
        } else if (error) {
          node.fault = nextFault(node.fault, address, error);
        }
        this.repeats.reset();
        this.redialLater(node);
        this.emit('disconnect', error ? { address, error } : { address });
      },
    });
    node.feed = feed;
    this.flow.add(feed);
    this.warnOfSharing();
    try {
      this.emit('connect', { address });
    } finally {
      connection.listen(feed);
    }
  }

  private redialLater(node: Node): void {
    if (this.stop.signal.aborted) return;
    node.timer = setTimeout(() => void this.redial(node), redialDelay(++node.failures));
  }

  private async redial(node: Node): Promise<void> {
    // SUB creates its topic, so a node that has just been relieved of it must not be dialled from an old list.
    if (!this.direct.includes(node.address)) {
      await this.discovery.refresh((address) => address === node.address);
      if (!this.discovery.addresses.includes(node.address)) return void this.nodes.delete(node.address);
    }
    node.dialling = this.connect(node);
  }

  private warnOfSharing(): void {
    const most = this.highestMaxInFlight;
    if (this.warnedOfSharing || most === 0 || this.nodes.size <= most || this.connections.length <= most)
      return;
    this.warnedOfSharing = true;
    const { topic, channel } = this.settings;
    const problem = `${topic}/${channel} has more nodes than its maxInFlight of ${most}, so they take turns.`;
    this.warn(invalidOption(`${problem} Raise it to the number of nodes for prompt delivery.`));
  }

  private readonly warn = (error: QueueReaderError): void => {
    if (!this.stop.signal.aborted && this.repeats.admit(error)) this.emit('warning', error);
  };
}
