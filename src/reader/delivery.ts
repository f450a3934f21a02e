import type { AsyncResource } from 'node:async_hooks';
import { crc32 } from 'node:zlib';
import { type AttemptRecord, NO_ATTEMPTS } from '../control/attempts/record.js';
import type { Call } from './calls/call.js';
import type { Answer } from './outcomes.js';
import type { Line } from './scheduler/line.js';

/** What a reader needs of a message. The client's `Message` is one, and so is the test kit's. */
export interface Incoming {
  readonly id: string;
  readonly attempts: number;
  readonly body: Buffer;
  readonly timestampMs: number;
  readonly origin: Origin;
  /** Spares the reader a look at the clock, where it is known when the message arrived. */
  readonly touchedAt?: number;
  /** When it was published, on the reader's clock. Only a clock that doesn't keep pace with `Date` needs it. */
  readonly publishedAt?: number;
  /** A replay that is to run even if `@Dedupe` has seen its key. */
  readonly again?: boolean;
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
  /** The most messages that it can have in flight. */
  readonly maxReady?: number;
  readonly open: boolean;
}

/** The user's code at work, which the sweep holds to the reader's timeout. */
export interface Timed {
  readonly startedAt: number;
  /** How long it has had, less the time for which the event loop was blocked. */
  elapsed: number;
}

/** One message's way through a reader: arrive, admit, wait, call, answer. */
export class Delivery {
  /** `answering` lasts while a dead letter is on its way. */
  state: 'unstarted' | 'started' | 'answering' | 'ended' = 'unstarted';
  /** nsqd has taken the message back, so no answer will reach it. */
  lost = false;
  /** It came from the replay topic. A person sent it, so no toggle or limit may drop it. */
  replayed = false;
  /** It may be what kills the process, so it runs alone. */
  suspect = false;
  /** What became of the message's earlier deliveries, as far as that is known. */
  history: AttemptRecord = NO_ATTEMPTS;
  payload: unknown = undefined;
  /** The trace of its sender, where `tracing.field` carried one. */
  traceparent: string | undefined = undefined;
  /** See `AsyncContexts`. */
  context: AsyncResource | undefined = undefined;
  /** Its place in the reader's routes. Until it is routed, it follows the first. */
  route = 0;
  /** How many of its route's admit steps it has passed. */
  steps = 0;
  /** When it first joined a batch. */
  batchedAt: number | undefined = undefined;
  call: Call | undefined = undefined;
  /** A callback of the user's, other than the handler, that it is waiting for. */
  callback: (Timed & { timeOut(): void }) | undefined = undefined;
  /** What policies keep about it. See `Note`. */
  notes: unknown[] | undefined = undefined;
  /** The line that it waits in, and its neighbours there. */
  line: Line | undefined = undefined;
  ahead: Delivery | undefined = undefined;
  behind: Delivery | undefined = undefined;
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

  /** The attempts that the message has spent, this one included. Waiting spends none. */
  get spent(): number {
    return Math.max(1, this.message.attempts - this.history.waits);
  }

  /** The same for each delivery of a message, on any instance. An id alone is unique only on one nsqd. */
  get identity(): string {
    const { id, timestampMs, body } = this.message;
    return `${id}:${timestampMs.toString(36)}:${crc32(body).toString(36)}`;
  }

  onEnd(listener: (answer: Answer) => void): void {
    const earlier = this.ended;
    this.ended = earlier ? (answer) => (earlier(answer), listener(answer)) : listener;
  }
}

/** Something that one policy keeps about each delivery, such as its key. */
export class Note<Value> {
  constructor(private readonly index: number) {}

  get(delivery: Delivery): Value {
    return delivery.notes?.[this.index] as Value;
  }

  set(delivery: Delivery, value: Value): void {
    (delivery.notes ??= [])[this.index] = value;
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
