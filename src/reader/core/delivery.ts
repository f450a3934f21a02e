import type { AsyncResource } from 'node:async_hooks';
import { crc32 } from 'node:zlib';
import { type AttemptRecord, deliveriesOf, NO_ATTEMPTS } from '../../control/attempts/record.js';
import type { Lease } from '../../control/lease.js';
import type { CallSpan } from '../../tracing/spans.js';
import type { Incoming } from './incoming.js';
import type { Answer } from './outcomes.js';
import type { Tenant } from './tenant.js';

/** The user's code at work, which the sweep holds to the reader's timeout. */
export interface Timed {
  readonly startedAt: number;
  /** How long it has had, less the time for which the event loop was blocked. */
  elapsed: number;
}

/** A key that a delivery has taken. See `Leases`. */
export interface HeldLease {
  readonly keeper: object;
  readonly lease: Lease;
  renewedAt: number;
  lapsed: boolean;
  /** The one that it took before, under another policy. */
  readonly next: HeldLease | undefined;
}

/** One message's way through a reader: arrive, admit, wait, call, answer. */
export class Delivery {
  /** `answering` lasts while a copy of the message, such as its dead letter, is on its way to nsqd. */
  state: 'unstarted' | 'started' | 'answering' | 'ended' = 'unstarted';
  /** nsqd has taken the message back, so no answer will reach it. */
  lost = false;
  /** The message came from the replay topic. A person sent it, so no toggle or limit may drop it. */
  replayed = false;
  /** Set if the message may be what kills the process. Says how many others may run beside it. */
  suspect: 'few' | 'one' | 'alone' | undefined = undefined;
  /** What became of the message's earlier deliveries, as far as that is known. */
  history: AttemptRecord = NO_ATTEMPTS;
  payload: unknown = undefined;
  /** The trace of its sender, where `tracing.field` carried one. */
  traceparent: string | undefined = undefined;
  /** See `AsyncContexts`. */
  context: AsyncResource | undefined = undefined;
  /** The index of the delivery's route. Until it is routed, it follows the first. */
  route = 0;
  /** How many of its route's steps it has passed. */
  steps = 0;
  /** The delivery's keys and costs under the reader's limits, each worked out once. */
  measures: (string | number)[] | undefined = undefined;
  lease: HeldLease | undefined = undefined;
  /** The delivery has been told to wait here for its key, so it isn't postponed for want of room. */
  kept = false;
  /** With `@Fair`: whose it is, how its move to a lane has gone, and whether it waits here until its lane's next turnover. */
  tenant: Tenant | undefined = undefined;
  move: 'begun' | 'refused' | undefined = undefined;
  parked = false;
  /** When it first joined a batch. */
  batchedAt: number | undefined = undefined;
  call: Call | undefined = undefined;
  /** A callback of the user's, other than the handler, that it is waiting for. */
  callback: (Timed & { timeOut(): void }) | undefined = undefined;
  /** The scheduler's line that it waits in, and its neighbours there. */
  line: { remove(delivery: Delivery): void } | undefined = undefined;
  ahead: Delivery | undefined = undefined;
  behind: Delivery | undefined = undefined;
  touchedAt: number;
  /** The delivery's neighbours in `InFlight`. */
  previous: Delivery | undefined = undefined;
  next: Delivery | undefined = undefined;
  ended: ((answer: Answer) => void) | undefined = undefined;

  constructor(
    readonly message: Incoming,
    readonly arrivedAt: number,
  ) {
    this.touchedAt = arrivedAt;
  }

  /** How often the message has been delivered, this time included. */
  get deliveries(): number {
    return deliveriesOf(this.history, this.message.attempts);
  }

  /** The attempts that the message has spent, this one included. Waiting spends none. */
  get spent(): number {
    const { answers, waits, basis } = this.history;
    return Math.max(1, (basis === 'deliveries' ? this.deliveries : answers + 1) - waits);
  }

  /** The same for each delivery of a message, on any instance. An id alone is unique only on one nsqd. */
  get identity(): string {
    const { id, timestampMs, timestampNs = 0, body } = this.message;
    return `${id}:${timestampMs.toString(36)}:${crc32(body).toString(36)}#${timestampNs}`;
  }

  onEnd(listener: (answer: Answer) => void): void {
    const earlier = this.ended;
    this.ended = earlier ? (answer) => (earlier(answer), listener(answer)) : listener;
  }
}

/** What a call says about the upstream. An outcome other than `finish`, or a PermanentError, is neutral. */
export type Verdict = 'success' | 'failure' | 'neutral';

/** One call of a handler, with one message or a batch. */
export class Call implements Timed {
  /** `stuck` is past its timeout: its messages are answered, and its slot is still taken. */
  state: 'running' | 'stuck' | 'settled' = 'running';
  /** Calls are numbered in the order in which they start. */
  sequence = 0;
  /** When it reached its timeout, and then when it settled. */
  endedAt = 0;
  elapsed = 0;
  /** The handler returned `slowDown` for the whole reader. Known before observers hear of it. */
  slowedDown = false;
  /** A limit has aborted it, so a throw says nothing about its messages or the upstream. */
  interrupted = false;
  span: CallSpan | undefined = undefined;
  /** The slots that it holds until it settles. */
  slots: { limit: { release?(key: string, call: Call): void }; key: string }[] | undefined = undefined;
  settled: (() => void) | undefined = undefined;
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

  /** Called when the handler's promise settles, which may be long after its timeout, or never. */
  onSettled(listener: () => void): void {
    const earlier = this.settled;
    this.settled = earlier ? () => (earlier(), listener()) : listener;
  }
}
