import type { Answer } from './outcomes.js';

/** What a reader needs of a message. The client's `Message` is one, and so is the test kit's. */
export interface Incoming {
  readonly id: string;
  readonly attempts: number;
  readonly body: Buffer;
  readonly timestampMs: number;
  readonly origin: Origin;
  /** Spares the reader a look at the clock, where it is known when the message arrived. */
  readonly touchedAt?: number;
  /** `body.toString()`, where that can be had for less. */
  utf8?(): string;
  finish(): void;
  requeue(delay: number): void;
  touch(): void;
}

/** The connection that a message came over. No other can answer it. */
export interface Origin {
  readonly address: string;
  readonly msgTimeout: number;
  readonly maxMsgTimeout: number;
  readonly open: boolean;
}

/** One call of a handler, with one message or a batch. */
export class Call {
  /** `stuck` is past its timeout: its messages are answered, and its slot is still taken. */
  state: 'running' | 'stuck' | 'settled' = 'running';
  private controller: AbortController | undefined = undefined;

  constructor(
    readonly deliveries: Delivery[],
    readonly startedAt: number,
  ) {}

  /** Made on first use: a signal costs more than all the rest of a message. */
  get signal(): AbortSignal {
    return (this.controller ??= new AbortController()).signal;
  }

  abort(reason: Error): void {
    (this.controller ??= new AbortController()).abort(reason);
  }
}

/** A stage of the pipeline. It passes the delivery on, now or later, or answers it. */
export type Step = (delivery: Delivery) => void;

/** One message's way through a reader. */
export class Delivery {
  /** `answering` lasts while a dead letter is on its way. */
  state: 'unstarted' | 'started' | 'answering' | 'ended' = 'unstarted';
  /** nsqd has taken the message back, so no answer will reach it. */
  lost = false;
  payload: unknown = undefined;
  /** Its place in the reader's routes, once it has one. */
  route = -1;
  call: Call | undefined = undefined;
  /** The line that it waits in, which it leaves when it is answered. */
  line: Set<Delivery> | undefined = undefined;
  touchedAt: number;
  previous: Delivery | undefined = undefined;
  next: Delivery | undefined = undefined;
  ended: ((answer: Answer) => void) | undefined = undefined;

  constructor(
    readonly message: Incoming,
    readonly arrivedAt: number,
  ) {
    this.touchedAt = arrivedAt;
  }

  onEnd(listener: (answer: Answer) => void): void {
    const earlier = this.ended;
    this.ended = earlier ? (answer) => (earlier(answer), listener(answer)) : listener;
  }
}

/** The deliveries that have not ended, oldest first. A linked list, since every message joins and leaves it. */
export class InFlight {
  size = 0;
  private first: Delivery | undefined;
  private last: Delivery | undefined;

  add(delivery: Delivery): void {
    delivery.previous = this.last;
    if (this.last) this.last.next = delivery;
    else this.first = delivery;
    this.last = delivery;
    this.size += 1;
  }

  remove(delivery: Delivery): void {
    const { previous, next } = delivery;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    delivery.previous = delivery.next = undefined;
    this.size -= 1;
  }

  /** A copy, so that the caller may end deliveries as it goes. */
  all(): Delivery[] {
    const all: Delivery[] = [];
    for (let delivery = this.first; delivery; delivery = delivery.next) all.push(delivery);
    return all;
  }
}
