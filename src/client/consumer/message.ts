import { MAX_TIMER_MS, toMilliseconds, type Duration } from '../../formats/duration.js';
import {
  int32At,
  MESSAGE_ATTEMPTS_OFFSET,
  MESSAGE_HEADER_SIZE,
  MESSAGE_ID_OFFSET,
  MESSAGE_ID_SIZE,
} from '../../protocol/frames.js';

/** The connection that delivered a message. No other can answer it. */
export interface MessageOrigin {
  readonly address: string;
  /** Milliseconds from a delivery or a touch until nsqd takes the message back. */
  readonly msgTimeout: number;
  /** Milliseconds from a delivery beyond which no touch reaches. */
  readonly maxMsgTimeout: number;
  readonly open: boolean;
}

/** One delivery. Only the first `finish` or `requeue` counts, and none does once its origin has closed. */
export interface Message {
  /** Unique within a topic on one nsqd. */
  readonly id: string;
  /** nsqd's count of deliveries, this one included. */
  readonly attempts: number;
  readonly body: Buffer;
  /** When nsqd accepted the message. */
  readonly timestamp: Date;
  readonly timestampMs: number;
  readonly origin: MessageOrigin;
  finish(): void;
  /** Has nsqd deliver it again, at once or after `delay`. */
  requeue(delay?: Duration): void;
  /** Restarts nsqd's timeout for it. */
  touch(): void;
}

export interface Answerer extends MessageOrigin {
  finish(message: ReceivedMessage): void;
  requeue(message: ReceivedMessage, delayMs: number): void;
  touch(message: ReceivedMessage): void;
}

/** A view of a message frame. What isn't asked for is never decoded. */
export class ReceivedMessage implements Message {
  readonly attempts: number;
  readonly timestampMs: number;
  answered = false;
  /** Its place among the unanswered messages of its connection. */
  listed = false;
  previous: ReceivedMessage | undefined = undefined;
  next: ReceivedMessage | undefined = undefined;
  /** On the clock of `performance.now()`. Until the first touch, when it arrived. */
  touchedAt = 0;
  private view: Buffer | undefined = undefined;

  constructor(
    readonly origin: Answerer,
    readonly frame: Buffer,
    private readonly start: number,
    private readonly end: number,
  ) {
    const at = start + MESSAGE_ATTEMPTS_OFFSET;
    this.attempts = (frame[at]! << 8) | frame[at + 1]!;
    const high = int32At(frame, start);
    const low = int32At(frame, start + 4) >>> 0;
    // 2^32 is 4294 million and 967,296. Split so, no term passes 2^53.
    this.timestampMs = high * 4294 + Math.floor((high * 967_296 + low) / 1e6);
  }

  /** The nanoseconds that `timestampMs` leaves out. */
  get timestampNs(): number {
    const { frame, start } = this;
    return (int32At(frame, start) * 967_296 + (int32At(frame, start + 4) >>> 0)) % 1e6;
  }

  get body(): Buffer {
    return (this.view ??= this.frame.subarray(this.start + MESSAGE_HEADER_SIZE, this.end));
  }

  /** `body.toString()`, without making `body`. */
  utf8(): string {
    return this.frame.toString(undefined, this.start + MESSAGE_HEADER_SIZE, this.end);
  }

  get idAt(): number {
    return this.start + MESSAGE_ID_OFFSET;
  }

  get id(): string {
    return this.frame.toString('latin1', this.idAt, this.idAt + MESSAGE_ID_SIZE);
  }

  get timestamp(): Date {
    return new Date(this.timestampMs);
  }

  finish(): void {
    if (this.answered) return;
    this.answered = true;
    this.origin.finish(this);
  }

  requeue(delay: Duration = 0): void {
    if (this.answered) return;
    // nsqd drops the connection at anything but digits, and a computed delay can be a fraction, negative or NaN.
    const ms = typeof delay === 'number' ? delay : toMilliseconds(delay, 'The delay of requeue()');
    this.answered = true;
    this.origin.requeue(this, ms > 0 ? Math.min(Math.round(ms), MAX_TIMER_MS) : 0);
  }

  touch(): void {
    if (!this.answered) this.origin.touch(this);
  }

  /** What a logger or the console shows, in place of the socket and every other message. */
  toJSON(): object {
    const { id, attempts, timestamp, body } = this;
    return { id, attempts, timestamp, body };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }
}
