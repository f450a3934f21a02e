import type { Fault } from '../../client/connection/fault.js';
import type { ReaderDefinition } from './definition.js';
import type { Incoming } from './incoming.js';
import type { ReaderLog } from './reader-log.js';
import type { Answer } from './outcomes.js';

/** A reader's side of NSQ. The test kit puts its own in its place. */
export interface Link {
  readonly connections: string[];
  readonly reachable: boolean;
  readonly readsReplays?: boolean;
  /** A node has sent all that it may, and may have more. */
  readonly saturated?: boolean;
  readonly faults?: Fault[];
  /** Only with `@Fair`. */
  readonly lanes?: LaneLink | undefined;
  /** Resolves after the first try at each node. It keeps trying. */
  start(): Promise<void>;
  setCeiling(ceiling: number): void;
  /** Writes the answers that would otherwise wait for the end of this turn of the event loop. */
  flush(): void;
  /** Resolves once the letter is stored. An error that is not `retryable` is a refusal. */
  deadLetter(message: Incoming, answer: Answer): Promise<void>;
  /** Hears how each delivery ended, where the answer on the wire is not enough. */
  ended?(message: Incoming, answer: Answer): void;
  close(): Promise<void>;
}

/** The topics to which a reader moves the messages of heavy keys. What comes from them has a `lane`. */
export interface LaneLink {
  /** Above 0, it subscribes to the lane on each node that the reader is on, unless it has already. */
  setCeiling(lane: number, ceiling: number): void;
  /** Whether the lane's subscription has yet to try some node. */
  isConnecting(lane: number): boolean;
  close(lane: number): void;
  /** False for a while after the node has refused a message like this one. */
  accepts(message: Incoming): boolean;
  /** Resolves once the message's node has a copy in the lane. */
  move(message: Incoming, lane: number, key: string): Promise<void>;
}

export interface LinkListener {
  log: ReaderLog;
  onMessage(this: void, message: Incoming, replayed?: boolean): void;
  onDisconnect(this: void): void;
  /** nsqd refused an answer or a touch, since the message is no longer ours. */
  onLost(this: void, address: string, id: string): void;
}

/** A new link takes nothing until it is given a ceiling. */
export type Connect = (definition: ReaderDefinition, listener: LinkListener) => Link;
