// What a reader says about itself. Health endpoints, metrics, Redis presence and the dashboard all read this.

export const OUTCOME_NAMES = ['finished', 'skipped', 'requeued', 'dropped', 'deadLettered'] as const;
export type OutcomeName = (typeof OUTCOME_NAMES)[number];

export const HOLD_NAMES = [
  'toggle',
  'disabledKey',
  'pause',
  'backoff',
  'breaker',
  'rateLimit',
  'concurrency',
  'slowDown',
  'throttle',
  'ramp',
  'postponed',
  'suspect',
  'eventLoop',
  'shutdown',
] as const;
export type HoldName = (typeof HOLD_NAMES)[number];

/** Something that holds messages back. */
export interface Hold {
  by: HoldName;
  /** How many messages it lets the reader have. */
  ceiling: number;
  reason: string;
  /** When it is next reconsidered, in Unix milliseconds. */
  until?: number;
}

/** Totals since the start. Each received message ends as one outcome, as `handedBack` or as `lost`. */
export interface ReaderCounts extends Record<OutcomeName, number> {
  received: number;
  /** Returned to nsqd without a handler call: held too long, postponed, or unstarted at shutdown. */
  handedBack: number;
  /** Taken back by nsqd before the reader could answer. nsqd delivers them again. */
  lost: number;
  /** Messages whose handler call threw or timed out. They also count under their outcome. */
  failed: number;
  /** The part of `failed` that timed out. */
  timedOut: number;
  /** Undecodable bodies, and those that the schema refused. They also count under their outcome. */
  invalid: number;
  /** The parts of `skipped` that `@Dedupe` had seen, and that `@Debounce` had a newer message for. Earlier releases lack these. */
  duplicates: number;
  superseded: number;
  /** The part of `handedBack` that went to a lane. */
  moved: number;
}

export interface ReaderStatus {
  /** `topic/channel`. */
  id: string;
  topic: string;
  channel: string;
  /** The class, or `Class.method`. */
  handler: string;
  /** `disabled` is by a toggle; `held` is by any other hold. */
  state: 'starting' | 'running' | 'held' | 'disabled' | 'draining' | 'stopped';
  holds: Hold[];
  toggle: {
    /** Whole Redis keys: the reader's own, then the service's. */
    keys: string[];
    /** Those of `keys` that disable the reader now. With `running` at 0, the reader is still. */
    disabledBy: string[];
    whenDisabled: 'pause' | 'requeue' | 'drop';
    /** When Redis last answered, in Unix milliseconds. Absent if it never has. */
    readAt?: number;
  };
  /** Absent in releases that can't be throttled or ramped. */
  throttle?: {
    /** What holds now, under the reader's id or its service's name. */
    set: { name: string; value: string }[];
    /** False while Redis refuses the reads. */
    readable: boolean;
  };
  /** Only with `@Fair`. Its keys are users' text. */
  fair?: {
    lanes: number;
    /** How many keys have messages in lanes. Beyond `lanes`, they share them. */
    heavyKeys: number;
    /** The ten with the most, and about how many, as the whole fleet has counted them. A key can be in two lanes. */
    heaviest: { key: string; lane: number; messages: number }[];
    /** The keys that this instance starts no call for, and its messages of each that are still in calls. Absent until it has read them. */
    disabled?: { key: string; running: number }[];
  };
  /** Those that its limits name. */
  pools?: string[];
  /**
   * `'replay'` if it reads its replay topic, `'again'` if it obeys a replay's `--again`, and `'dedupe'` if it dedupes.
   * Absent in releases that don't say.
   */
  features?: string[];
  maxInFlight: number;
  /** The most calls that the limits in force let this instance run. Absent in releases that go by `maxInFlight`. */
  callLimit?: number;
  /** Messages received and not answered yet. */
  inFlight: number;
  /** Handler calls, and promises of the user's other callbacks, that have not settled. */
  running: number;
  /** The part of `running` that is past its timeout. At `callLimit`, the reader can do nothing. */
  stuck: number;
  /** TCP addresses of the nsqd nodes that it is subscribed to. */
  connections: string[];
  /** Whether it has a connection to an nsqd, or nsqlookupd says that no node has the topic. */
  reachable: boolean;
  /** Why it is not `reachable`, once an attempt has failed. */
  whyUnreachable?: string;
  counts: ReaderCounts;
  /** What needs a person, such as dead letters that nsqd refuses. */
  problems: string[];
  lastError?: { message: string; at: number };
  /** The commonest of late, each by one example. */
  reasons?: { deadLettered?: string; dropped?: string; failed?: string };
  /** How long the oldest of the messages that it is handling had waited since it was published. */
  lagMs?: number;
}
