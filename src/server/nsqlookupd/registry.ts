import { isEphemeral } from '../../protocol/names.js';

/** Topics and channels together. */
export const MAX_NAMES = 250_000;

/** One nsqd's connection. Times are those of `performance.now()`. */
export interface Producer {
  /** As `/lookup` lists it. */
  readonly info: {
    remote_address: string;
    hostname: string;
    broadcast_address: string;
    tcp_port: number;
    http_port: number;
    version: string;
    topology_zone: string;
    topology_region: string;
  };
  lastSeen: number;
  /** Its topics, each with the time of its tombstone if it has had one. */
  readonly topics: Map<string, number | undefined>;
}

type Holders = Map<string, Set<Producer>>;

/**
 * Which nodes have which topics and channels. A durable name outlives its nodes, so that a new node creates
 * the channels that a topic's consumers expect. An ephemeral name goes with its last node.
 */
export class Registry {
  readonly producers = new Set<Producer>();
  readonly topics: Holders = new Map();
  /** By topic. */
  readonly channels = new Map<string, Holders>();
  private channelCount = 0;

  /** False, and nothing changes, if there is no room for the new names. */
  add(topic: string, channel?: string, producer?: Producer): boolean {
    const isNewChannel = channel !== undefined && !this.channels.get(topic)?.has(channel);
    const added = Number(!this.topics.has(topic)) + Number(isNewChannel);
    if (this.topics.size + this.channelCount + added > MAX_NAMES) return false;
    hold(this.topics, topic, producer);
    if (producer && !producer.topics.has(topic)) producer.topics.set(topic, undefined);
    if (channel === undefined) return true;
    const channels = this.channels.get(topic) ?? new Map<string, Set<Producer>>();
    this.channels.set(topic, channels);
    hold(channels, channel, producer);
    this.channelCount += Number(isNewChannel);
    return true;
  }

  channelsOf(topic: string): string[] {
    return [...(this.channels.get(topic)?.keys() ?? [])];
  }

  leaveChannel(producer: Producer, topic: string, channel: string): void {
    const holders = this.channels.get(topic)?.get(channel);
    if (holders?.delete(producer) && holders.size === 0 && isEphemeral(channel))
      this.deleteChannel(topic, channel);
  }

  leaveTopic(producer: Producer, topic: string): void {
    for (const channel of this.channelsOf(topic)) this.leaveChannel(producer, topic, channel);
    producer.topics.delete(topic);
    const holders = this.topics.get(topic);
    if (holders?.delete(producer) && holders.size === 0 && isEphemeral(topic)) this.topics.delete(topic);
  }

  leave(producer: Producer): void {
    for (const topic of producer.topics.keys()) this.leaveTopic(producer, topic);
    this.producers.delete(producer);
  }

  /** False if there was no such channel. */
  deleteChannel(topic: string, channel: string): boolean {
    const channels = this.channels.get(topic);
    if (!channels?.delete(channel)) return false;
    this.channelCount -= 1;
    if (channels.size === 0) this.channels.delete(topic);
    return true;
  }

  deleteTopic(topic: string): void {
    for (const channel of this.channelsOf(topic)) this.deleteChannel(topic, channel);
    for (const producer of this.topics.get(topic) ?? []) producer.topics.delete(topic);
    this.topics.delete(topic);
  }
}

function hold(holders: Holders, name: string, producer: Producer | undefined): void {
  const producers = holders.get(name) ?? new Set();
  holders.set(name, producer ? producers.add(producer) : producers);
}
