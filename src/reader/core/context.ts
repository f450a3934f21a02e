import type { Logger } from 'pino';
import type { Call, Delivery } from './delivery.js';

export interface MessageContext {
  readonly id: string;
  readonly topic: string;
  readonly channel: string;
  /** nsqd's count of deliveries, this one included. */
  readonly attempts: number;
  /** Whether a failure now would exhaust the message. Deliveries that only waited are not counted. */
  readonly lastAttempt: boolean;
  /** Whether it came by a replay of dead letters, or by a backfill. */
  readonly replayed: boolean;
  /** When it was published. */
  readonly timestamp: Date;
  /** The bytes as they were published. */
  readonly body: Buffer;
  /** Aborts on timeout, when nsqd takes the message back, and at the shutdown deadline. */
  readonly signal: AbortSignal;
  /** A logger whose lines carry the reader, the message id, the attempt and the ids of the trace. */
  readonly log: Logger;
}

export interface BatchContext {
  /** One for each item, in the same order. */
  readonly messages: readonly MessageContext[];
  readonly signal: AbortSignal;
  readonly log: Logger;
}

/** Hears of a throw or a timeout. What it returns is ignored. */
export type OnFailure = (error: unknown, ctx: MessageContext) => unknown;

export interface ReaderScope {
  readonly topic: string;
  readonly channel: string;
  readonly log: Logger;
  isLastAttempt(delivery: Delivery): boolean;
}

// Getters over private fields: nothing is made until it is used, and logging a context shows no body.

export class LazyMessageContext implements MessageContext {
  readonly #reader: ReaderScope;
  readonly #delivery: Delivery;
  #log: Logger | undefined;

  constructor(reader: ReaderScope, delivery: Delivery) {
    this.#reader = reader;
    this.#delivery = delivery;
  }

  get id(): string {
    return this.#delivery.message.id;
  }

  get topic(): string {
    return this.#reader.topic;
  }

  get channel(): string {
    return this.#reader.channel;
  }

  get attempts(): number {
    return this.#delivery.message.attempts;
  }

  get lastAttempt(): boolean {
    return this.#reader.isLastAttempt(this.#delivery);
  }

  get replayed(): boolean {
    return this.#delivery.replayed;
  }

  get timestamp(): Date {
    return new Date(this.#delivery.message.timestampMs);
  }

  get body(): Buffer {
    return this.#delivery.message.body;
  }

  get signal(): AbortSignal {
    // `decide` also hears of failures that came before any call.
    return (this.#delivery.call ?? new AbortController()).signal;
  }

  get log(): Logger {
    return (this.#log ??= this.#reader.log.child({
      id: this.id,
      attempts: this.attempts,
      ...this.#delivery.call?.span?.logFields,
    }));
  }

  toJSON(): object {
    const { id, topic, channel, attempts, timestamp } = this;
    return { id, topic, channel, attempts, timestamp };
  }
}

export class LazyBatchContext implements BatchContext {
  readonly #reader: ReaderScope;
  readonly #call: Call;
  #messages: MessageContext[] | undefined;
  #log: Logger | undefined;

  constructor(reader: ReaderScope, call: Call) {
    this.#reader = reader;
    this.#call = call;
  }

  get messages(): readonly MessageContext[] {
    return (this.#messages ??= this.#call.deliveries.map(
      (each) => new LazyMessageContext(this.#reader, each),
    ));
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get log(): Logger {
    return (this.#log ??= this.#reader.log.child({
      batch: this.#call.deliveries.length,
      ...this.#call.span?.logFields,
    }));
  }
}
