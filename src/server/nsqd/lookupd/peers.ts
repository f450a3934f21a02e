import { setMaxListeners } from 'node:events';
import { z } from 'zod';
import { messageOf } from '../../../errors.js';
import { isEphemeral, isValidName } from '../../../protocol/names.js';
import { requestJson } from '../../daemon/http/request-json.js';
import type { Logger } from '../../daemon/log.js';
import type { Announced } from './announced.js';
import { LookupdPeer } from './peer.js';
import type { NsqdSettings } from '../options.js';

const MAX_REPLY_BYTES = 1024 * 1024;
const channelsSchema = z.object({ channels: z.array(z.string()).nullable() });

export interface LookupdPeersOptions {
  settings: NsqdSettings;
  log: Logger;
  /** Every topic there is now, with its channels. */
  topics(): Iterable<[topic: string, channels: Iterable<string>]>;
}

/** Keeps every configured nsqlookupd told of this node's topics and channels. No method throws. */
export class LookupdPeers {
  private readonly peers = new Map<string, LookupdPeer>();
  private readonly closed = new AbortController();
  private addresses: readonly string[];
  private node: Announced | undefined;
  private markStarted = (): void => {};
  private readonly started = new Promise<void>((resolve) => (this.markStarted = resolve));

  constructor(private readonly options: LookupdPeersOptions) {
    this.addresses = options.settings.lookupdTcpAddress;
    setMaxListeners(0, this.closed.signal);
  }

  /** Call it once the listeners are bound. */
  start(node: Announced): void {
    this.node = node;
    this.setAddresses(this.addresses);
    this.markStarted();
  }

  /** Keeps the links to those that stay. */
  setAddresses(addresses: readonly string[]): void {
    const { node } = this;
    const { settings, log } = this.options;
    this.addresses = addresses;
    for (const [address, peer] of this.peers) {
      if (addresses.includes(address)) continue;
      peer.close();
      this.peers.delete(address);
    }
    if (!node || this.closed.signal.aborted) return;
    const shared = {
      node,
      log,
      connectTimeout: settings.httpClientConnectTimeout,
      replyTimeout: settings.httpClientRequestTimeout,
      replay: () => this.replay(),
    };
    for (const address of addresses) {
      if (!this.peers.has(address)) this.peers.set(address, new LookupdPeer(address, shared));
    }
  }

  register(topic: string, channel?: string): void {
    for (const peer of this.peers.values()) peer.send([command('REGISTER', topic, channel)]);
  }

  unregister(topic: string, channel?: string): void {
    for (const peer of this.peers.values()) peer.send([command('UNREGISTER', topic, channel)]);
  }

  /** The durable channels that any nsqlookupd knows for a topic. One that fails is logged and passed over. */
  async knownChannels(topic: string): Promise<string[]> {
    if (this.addresses.length === 0) return [];
    await this.started;
    const lists = await Promise.all([...this.peers.values()].map((peer) => this.ask(peer, topic)));
    return [...new Set(lists.flat())].filter((name) => isValidName(name) && !isEphemeral(name));
  }

  close(): void {
    this.closed.abort();
    this.setAddresses([]);
    this.markStarted();
  }

  private async ask(peer: LookupdPeer, topic: string): Promise<string[]> {
    const { settings, log } = this.options;
    // A publish right after the start must not outrun the first IDENTIFY, or channels would miss it.
    await peer.tried;
    if (!peer.httpAddress) return [];
    try {
      const url = new URL(`http://${peer.httpAddress}/channels?topic=${encodeURIComponent(topic)}`);
      const reply = await requestJson(url, {
        connectTimeout: settings.httpClientConnectTimeout,
        requestTimeout: settings.httpClientRequestTimeout,
        maxBytes: MAX_REPLY_BYTES,
        signal: this.closed.signal,
      });
      const parsed = channelsSchema.safeParse(reply);
      if (!parsed.success) throw new Error('its answer has no list of channels');
      return parsed.data.channels ?? [];
    } catch (error) {
      if (this.closed.signal.aborted) return [];
      log.warn(
        `LOOKUPD(${peer.address}): cannot ask ${peer.httpAddress} for the channels of ${topic}: ` +
          `${messageOf(error)}. Check that nsqlookupd's --broadcast-address.`,
      );
      return [];
    }
  }

  private replay(): string[] {
    return [...this.options.topics()].flatMap(([topic, channels]) => {
      const commands = [...channels].map((channel) => command('REGISTER', topic, channel));
      return commands.length > 0 ? commands : [command('REGISTER', topic)];
    });
  }
}

function command(verb: string, topic: string, channel?: string): string {
  return channel ? `${verb} ${topic} ${channel}` : `${verb} ${topic}`;
}
