// The three shapes that a policy can take. None of them answers a delivery, starts a call or sets a timer.
import type { HoldName } from '../../reader-status.js';
import type { Call, Delivery, Verdict } from './delivery.js';
import type { Answer } from './outcomes.js';

/** A return to nsqd that counts against `maxPostponed`. Its delay doubles from a second with each delivery. */
export interface Postponement {
  readonly name: 'postponed';
  readonly reason: string;
  readonly maxDelay: number;
}

/** Nothing lets the delivery go on. */
export type Admission = Answer | Postponement | undefined;

/** Work that must be done at a later time. Ask for it with the context's `tickAt`. */
export interface Ticking {
  tick(now: number): void;
}

/** Judges a delivery. */
export interface Step {
  /** Asked once. A throw or a rejection is a failure, like the handler's. */
  admit(delivery: Delivery): Admission | PromiseLike<Admission>;
  /** For a judgement that time can change. Asked each time that the delivery's call is about to start. */
  confirm?(delivery: Delivery): Admission;
}

/** Hears how calls and deliveries ended, before nsqd does. */
export interface Observer {
  /** Once for each call on its routes, at the timeout at the latest. */
  callEnded?(call: Call, verdict: Verdict): void;
  /** For each of the reader's deliveries, on any route. */
  deliveryEnded?(delivery: Delivery, answer: Answer): void;
}

/** Why a call may not start. The scheduler decides from this whether the message waits here or in nsqd. */
export interface Wait {
  readonly reason: string;
  /** When to ask again, on the reader's clock. Without it, the limit calls `wake`. */
  readonly until?: number;
  /** The key's pace, if it is set by a rate: the time that one unit of cost takes. */
  readonly intervalMs?: number;
  /** The key's pace, if it is set by its calls: how many of them this instance can run at once. */
  readonly slots?: number;
  /** The message may not wait here. A replayed one is never dropped, and waits instead. */
  readonly refuse?: 'postpone' | 'drop';
}

/** The limit can't say without asking Redis. The scheduler calls its `lease`, and it calls `wake` on the reply. */
export const ASKING: Wait = { reason: 'Redis is being asked' };

/** How much a limit lets through. The scheduler works out intake from the capacities of all limits. */
export interface Capacity {
  /** No call may start, whatever its key. Messages are then not even decoded. */
  closed?: Wait;
  /** What it allows the whole fleet, in messages a second and in calls at once. */
  perSecond?: number;
  atOnce?: number;
  /** While it is reached: the calls at once that fall to this instance. */
  share?: number;
  /** How many more messages could start soon, where that doesn't follow from the rest. */
  room?: number;
  /** The limit lets only single calls through, to see whether the upstream is back. */
  probing?: boolean;
  /** The most messages that the reader may have in all. While `closed`, the default is 0. */
  intake?: number;
}

/** What a person is told of a limit that holds the reader back. */
export interface HoldReason {
  by: HoldName;
  reason: string;
  /** In Unix milliseconds. */
  until?: number;
}

/** A batch whose items are being checked, one by one. */
export interface FormingBatch {
  /** The batch's call, with the items that have passed so far. */
  readonly call: Call;
  /** What all its items would cost under the limit that is asked. */
  readonly cost: number;
}

/** Says whether a call may start. Nothing is taken until every limit has said yes. */
export interface Limit {
  /** While false it isn't asked, and costs a message nothing. Call `update` after a change. */
  readonly active: boolean;
  /** The limit holds for some messages only, or turns them away, so it doesn't slow intake. */
  readonly partial?: boolean;
  /** Limits that several readers share are asked in the order of this name, so that no two wait for each other. */
  readonly pool?: string;
  /** By default, every message has the key `''` and costs 1. A throw is a failure, like the handler's. */
  readonly keyOf?: (delivery: Delivery) => string;
  readonly costOf?: (delivery: Delivery) => number;
  /** Nothing means go. It has no side effects. */
  check(key: string, cost: number, batch?: FormingBatch): Wait | undefined;
  /** The call starts in this same tick. */
  take?(key: string, cost: number, call: Call): void;
  /** The call has settled. A limit with this counts calls, so a batch is checked and taken once for each key. */
  release?: (key: string, call: Call) => void;
  /** Asks Redis for what the key's `demand` needs. Called at most once for a key in a tick. */
  lease?: (key: string) => void;
  /** Call `update` after a change. */
  capacity?(): Capacity;
  /** For the status. `waiting` says that messages are waiting for it, or have just been postponed. */
  holds?(waiting: boolean): HoldReason[];
}

/** The messages that need one key of a limit. Those that wait for another limit count too, if they may go soon. */
export interface Demand {
  messages: number;
  cost: number;
  /** The cost of the first in line, and of the batch that it would go in. */
  firstCost: number;
  batchCost: number;
  /** Some of them wait only for an answer from Redis. */
  imminent: boolean;
}

/** What a policy may ask of the scheduler. */
export interface Scheduling {
  /** Messages that wait for this key, or for any if none is given, may now be able to go. */
  wake(limit: Limit, key?: string): void;
  demand(limit: Limit, key: string): Demand;
  /** Has the limit's `lease` called after this tick, when all that came in one read is in its demand. */
  leaseSoon(limit: Limit, key: string): void;
  /** A limit's `active` or its capacity has changed. */
  update(): void;
  /** The lowest `perSecond` and `atOnce` among the other limits that hold for every message. */
  allowedBeside(limit: Limit): { perSecond: number; atOnce: number };
  /** Has `tick` called at this time on the reader's clock, unless a sooner call is due already. */
  tickAt(target: Ticking, at: number): void;
}
