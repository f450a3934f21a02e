import { isEphemeral } from '../../protocol/names.js';
import { capacity, RAISE_HEAP } from '../daemon/capacity.js';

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
  /** Each name, once for each node that has it. */
  registrations = 0;
  private channelCount = 0;

  /** If there is no room, it gives the reason and nothing changes. */
  add(topic: string, channel?: string, producer?: Producer): string | undefined {
    const isNewChannel = channel !== undefined && !this.channels.get(topic)?.has(channel);
    const added = Number(!this.topics.has(topic)) + Number(isNewChannel);
    if (this.topics.size + this.channelCount + added > capacity.lookupdNames) {
      return `the limit of ${capacity.lookupdNames} topics and channels is reached. Delete some`;
    }
    if (producer && this.registrations >= capacity.registrations) {
      return `the limit of ${capacity.registrations} registrations is reached. Delete some names, or ${RAISE_HEAP}`;
    }
    this.hold(this.topics, topic, producer);
    if (producer && !producer.topics.has(topic)) producer.topics.set(topic, undefined);
    if (channel === undefined) return undefined;
    const channels = this.channels.get(topic) ?? new Map<string, Set<Producer>>();
    this.channels.set(topic, channels);
    this.hold(channels, channel, producer);
    this.channelCount += Number(isNewChannel);
    return undefined;
  }

  channelsOf(topic: string): string[] {
    return [...(this.channels.get(topic)?.keys() ?? [])];
  }

  leaveChannel(producer: Producer, topic: string, channel: string): void {
    if (this.release(this.channels.get(topic)?.get(channel), producer) && isEphemeral(channel))
      this.deleteChannel(topic, channel);
  }

  leaveTopic(producer: Producer, topic: string): void {
    for (const channel of this.channelsOf(topic)) this.leaveChannel(producer, topic, channel);
    producer.topics.delete(topic);
    if (this.release(this.topics.get(topic), producer) && isEphemeral(topic)) this.topics.delete(topic);
  }

  leave(producer: Producer): void {
    for (const topic of producer.topics.keys()) this.leaveTopic(producer, topic);
    this.producers.delete(producer);
  }

  /** False if there was no such channel. */
  deleteChannel(topic: string, channel: string): boolean {
    const channels = this.channels.get(topic);
    this.registrations -= channels?.get(channel)?.size ?? 0;
    if (!channels?.delete(channel)) return false;
    this.channelCount -= 1;
    if (channels.size === 0) this.channels.delete(topic);
    return true;
  }

  deleteTopic(topic: string): void {
    for (const channel of this.channelsOf(topic)) this.deleteChannel(topic, channel);
    for (const producer of this.topics.get(topic) ?? []) producer.topics.delete(topic);
    this.registrations -= this.topics.get(topic)?.size ?? 0;
    this.topics.delete(topic);
  }

  private hold(holders: Holders, name: string, producer: Producer | undefined): void {
    const producers = holders.get(name) ?? new Set();
    if (producer && !producers.has(producer)) this.registrations += 1;
    holders.set(name, producer ? producers.add(producer) : producers);
  }

  /** True if it was the last to hold the name. */
  private release(producers: Set<Producer> | undefined, producer: Producer): boolean {
    if (!producers?.delete(producer)) return false;
    this.registrations -= 1;
    return producers.size === 0;
  }
}
