import { EventEmitter } from 'node:events';
import type { QueueReaderError } from '../../errors.js';
import type { Connection } from '../connection/connection.js';
import { dial } from '../connection/handshake.js';
import { redialDelay } from '../../doubling-delay.js';
import type { DiscoveryOptions } from '../discovery/discovery.js';
import type { ProducerEvents } from '../events.js';
import type { NsqSettings } from '../options.js';
import { Dispatcher } from './dispatcher.js';
import type { Dialer } from './failover.js';

/** Every message that is published while a node is not dialled has a copy too few. */
const LONGEST_REDIAL_MS = 2000;
const SLOW_DIAL_MS = 1000;

/** Publishes to one nsqd only. What it can't send fails at once, so that another node can take it. */
export class NodeLink extends EventEmitter<ProducerEvents> implements Dialer {
  readonly nodeCount = 1;
  readonly dispatcher: Dispatcher;
  lastError: QueueReaderError | undefined;
  /** The IP address and port that it last reached, which two names of one nsqd have in common. */
  peer: string;
  /** The last dial took long to fail, as with a host that is gone. No message waits for the next. */
  slow = false;
  private failures = 0;
  private retryAt = 0;
  private options!: DiscoveryOptions;

  constructor(
    readonly address: string,
    settings: NsqSettings,
  ) {
    super();
    this.peer = address;
    this.dispatcher = new Dispatcher({ ...settings, resendUnknown: false }, this, (options) => {
      this.options = options;
      return this;
    });
  }

  get mayDial(): boolean {
    return !this.dispatcher.isConnected && performance.now() >= this.retryAt;
  }

  demote(): void {
    this.retryAt = performance.now() + Math.min(redialDelay(++this.failures), LONGEST_REDIAL_MS);
  }

  reset(): void {
    this.failures = 0;
  }

  async connect(): Promise<Connection | 'hopeless'> {
    const { settings, signal, onWarning } = this.options;
    const startedAt = performance.now();
    try {
      const { connection } = await dial({ address: this.address, settings, signal, onWarning });
      this.peer = connection.layers.peer;
      this.lastError = undefined;
      this.slow = false;
      return connection;
    } catch (error) {
      this.slow = performance.now() - startedAt >= Math.min(SLOW_DIAL_MS, settings.connectTimeout / 2);
      this.demote();
      onWarning((this.lastError = error as QueueReaderError));
      return 'hopeless';
    }
  }
}
