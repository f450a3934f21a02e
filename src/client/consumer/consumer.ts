import { EventEmitter } from 'node:events';
import { z } from 'zod';
import { checkOptions } from '../../check-options.js';
import { doublingDelay } from '../../doubling-delay.js';
import { messageOf, QueueReaderError } from '../../errors.js';
import { duration, formatDuration } from '../../formats/duration.js';
import type { ConsumerEvents } from '../events.js';
import { HandlerQueue } from './handler-queue.js';
import type { Message } from './message.js';
import { callbackSchema, Subscription, subscriptionSchema } from './subscription.js';

const consumerSchema = subscriptionSchema.extend({
  maxInFlight: z.int().min(0).default(100),
  shutdownTimeout: duration().prefault('25s'),
  onMessage: callbackSchema<(message: Message) => unknown>(),
});

export type ConsumerOptions = z.input<typeof consumerSchema>;

const EVENTS = ['connect', 'disconnect', 'discovery', 'warning', 'lost'] as const;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 600_000;

/** Reads one channel of a topic from every nsqd that has it. `onMessage` must finish or requeue each message. */
export class Consumer extends EventEmitter<ConsumerEvents> {
  private readonly subscription: Subscription;
  private readonly queue: HandlerQueue;
  private readonly shutdownTimeout: number;
  private closing: Promise<void> | undefined;
  private onDrained: (() => void) | undefined;

  constructor(options: ConsumerOptions) {
    super();
    const { onMessage, shutdownTimeout, ...settings } = checkOptions('Consumer', consumerSchema, options);
    this.shutdownTimeout = shutdownTimeout;
    this.queue = new HandlerQueue(settings.maxInFlight, (message) => {
      try {
        const result = onMessage(message);
        if (result instanceof Promise) result.catch((error) => this.failed(message, error));
      } catch (error) {
        this.failed(message, error);
      }
    });
    const arrived = (message: Message): void => {
      this.queue.enter(message);
      if (this.closing) this.queue.handBack();
    };
    this.subscription = new Subscription({ ...settings, onMessage: arrived }, this.released);
    for (const name of EVENTS)
      this.subscription.on(name, (event: unknown) => this.emit(name, event as never));
  }

  /** The addresses of the nodes that it is subscribed on. */
  get connections(): string[] {
    return this.subscription.connections;
  }

  /** It has a connection, or nsqlookupd says that no node has the topic yet. */
  get reachable(): boolean {
    return this.subscription.reachable;
  }

  /** Resolves after the first attempt at every nsqlookupd and node. What failed is a warning, and is tried again. */
  start(): Promise<void> {
    return this.subscription.start();
  }

  /** 0 pauses. Messages that `onMessage` already has are not taken away. */
  setMaxInFlight(count: number): void {
    if (this.closing) return;
    this.subscription.setMaxInFlight(count);
    this.queue.setLimit(count);
  }

  /** Stops intake, waits up to `shutdownTimeout` for answers, requeues what has none, and disconnects. */
  close(): Promise<void> {
    this.setMaxInFlight(0);
    return (this.closing ??= this.drain());
  }

  private async drain(): Promise<void> {
    this.queue.handBack();
    if (this.queue.running > 0) {
      let timer;
      await new Promise<void>((resolve) => {
        this.onDrained = resolve;
        timer = setTimeout(resolve, this.shutdownTimeout);
      });
      clearTimeout(timer);
    }
    await this.subscription.close();
  }

  private readonly released = (message: Message, timedOut: boolean): void => {
    if (!this.queue.leave(message)) return;
    if (this.queue.running === 0) this.onDrained?.();
    if (!timedOut || !message.origin.open) return;
    const { address, msgTimeout } = message.origin;
    const problem = `Message ${message.id} had no answer for ${formatDuration(msgTimeout)}, so ${address} takes it back.`;
    const fix = 'Call finish() or requeue(), and touch() during long work.';
    this.emit('warning', new QueueReaderError('MESSAGE_LOST', `${problem} ${fix}`, { retryable: true }));
  };

  private failed(message: Message, cause: unknown): void {
    message.requeue(doublingDelay(message.attempts, FIRST_RETRY_MS, LONGEST_RETRY_MS));
    const text = `onMessage failed on message ${message.id}: ${messageOf(cause)}`;
    this.emit('warning', new QueueReaderError('HANDLER_FAILED', text, { retryable: true, cause }));
  }
}
