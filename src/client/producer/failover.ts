import { setTimeout as sleep } from 'node:timers/promises';
import type { QueueReaderError } from '../../errors.js';
import { redialDelay } from '../../doubling-delay.js';
import type { Connection } from '../connection/connection.js';
import { Discovery, type DiscoveryOptions } from '../discovery/discovery.js';
import { connectionFailed } from '../errors.js';
import { dial } from '../connection/handshake.js';
import { directNodes } from '../options.js';

/** Finds a dispatcher its connection. */
export interface Dialer {
  /** Why there is no connection. */
  lastError: QueueReaderError | undefined;
  readonly nodeCount: number;
  /** The node has failed. */
  demote(address: string): void;
  /** A publish has succeeded. */
  reset(): void;
  /** After `failed` it is asked again. After `hopeless`, the messages that wait are rejected. */
  connect(): Promise<Connection | 'failed' | 'hopeless'>;
}

/** Finds a producer a node: the one it last used while that is sound, and otherwise the next that answers. */
export class Failover implements Dialer {
  lastError: QueueReaderError | undefined;
  private readonly discovery: Discovery;
  private nodes: string[];
  private sound: string | undefined;
  private failedRounds = 0;

  constructor(private readonly options: DiscoveryOptions) {
    this.nodes = directNodes(options.settings);
    this.discovery = new Discovery({ ...options, onWarning: this.failed });
  }

  get nodeCount(): number {
    return this.nodes.length;
  }

  /** Sends a node to the back of the line. */
  demote(address: string): void {
    this.sound = undefined;
    this.nodes = [...this.nodes.filter((node) => node !== address), address];
  }

  reset(): void {
    this.failedRounds = 0;
  }

  /**
   * Tries each node once, after a wait if the last round led to no publish. Gives `hopeless` if every node
   * failed in a way that waiting won't mend, such as a wrong certificate.
   */
  async connect(): Promise<Connection | 'failed' | 'hopeless'> {
    const { settings, signal, onWarning } = this.options;
    if (this.sound === undefined) {
      const failures = this.failedRounds++;
      if (failures > 0)
        await sleep(Math.min(redialDelay(failures), settings.publishTimeout / 4), null, { signal }).catch(
          () => {},
        );
      await this.refresh();
    }
    let hopeless = this.nodes.length > 0;
    for (const address of this.nodes) {
      try {
        const { connection } = await dial({ address, settings, signal, onWarning });
        this.sound = address;
        this.lastError = undefined;
        return connection;
      } catch (error) {
        hopeless &&= !(error as QueueReaderError).retryable;
        this.demote(address);
        this.failed(error as QueueReaderError);
      }
    }
    return hopeless ? 'hopeless' : 'failed';
  }

  private async refresh(): Promise<void> {
    await this.discovery.refresh(() => true);
    const listed = new Set([...directNodes(this.options.settings), ...this.discovery.addresses]);
    const kept = this.nodes.filter((node) => listed.delete(node));
    this.nodes = [...kept, ...fromRandomStart([...listed])];
    if (this.nodes.length === 0 && this.discovery.answering) this.failed(noNodeListed());
  }

  private readonly failed = (error: QueueReaderError): void => {
    this.lastError = error;
    this.options.onWarning(error);
  };
}

/** A fleet spreads over the nodes only if each producer begins at one of its own. */
export function fromRandomStart(addresses: string[]): string[] {
  const start = Math.floor(Math.random() * addresses.length);
  return [...addresses.slice(start), ...addresses.slice(0, start)];
}

export function noNodeListed(): QueueReaderError {
  return connectionFailed('nsqlookupd knows of no nsqd. Start one with --lookupd-tcp-address.');
}
