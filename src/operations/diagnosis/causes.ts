// What the diagnosis can find. The scaffold's alert rules and the runbook are tested against this file.

/** The runbook's sections. */
const UPSTREAM_DOWN = 'The upstream is down';
const UPSTREAM_SLOW = 'The upstream is slow';
const BAD_DEPLOY = 'A bad deploy is throwing messages away';
const BACKLOG = 'The backlog grows';
const FLOOD = 'One tenant floods a reader';
const LANES_UNREAD = 'Lanes are not read';
const NODE_DOWN = 'A node is down';
const REDIS_DOWN = 'Redis is down';
const STOPPED = 'A reader is stopped or held';
const OUTBOX = 'The outbox is stuck';
const CLEANING_UP = 'Cleaning up';

export const CAUSES = {
  nodeDown: { title: 'Node down', runbook: NODE_DOWN },
  unlisted: { title: 'Not listed', runbook: NODE_DOWN },
  lookupDown: { title: 'Lookup down', runbook: NODE_DOWN },
  unreachable: { title: 'Cannot reach NSQ', runbook: NODE_DOWN },
  redisDown: { title: 'Redis down', runbook: REDIS_DOWN },
  redisBack: { title: 'Awaiting reports', runbook: REDIS_DOWN },
  maybeDisabled: { title: 'May be disabled', runbook: REDIS_DOWN },
  deadLettering: { title: 'Dead-lettering', runbook: BAD_DEPLOY },
  dropping: { title: 'Dropping', runbook: BAD_DEPLOY },
  failing: { title: 'Failing', runbook: UPSTREAM_DOWN },
  backingOff: { title: 'Backing off', runbook: UPSTREAM_DOWN },
  breakerOpen: { title: 'Breaker open', runbook: UPSTREAM_DOWN },
  handlersHang: { title: 'Handlers hang', runbook: UPSTREAM_DOWN },
  timingOut: { title: 'Timing out', runbook: UPSTREAM_SLOW },
  slowedDown: { title: 'Slowed down', runbook: UPSTREAM_SLOW },
  throttled: { title: 'Throttled', runbook: UPSTREAM_SLOW },
  disabled: { title: 'Disabled', runbook: STOPPED },
  paused: { title: 'Paused', runbook: STOPPED },
  held: { title: 'Held', runbook: STOPPED },
  silent: { title: 'Silent', runbook: STOPPED },
  noInstance: { title: 'No instance', runbook: STOPPED },
  problem: { title: 'Reports a problem', runbook: STOPPED },
  noChannel: { title: 'No channel', runbook: BACKLOG },
  noConsumer: { title: 'No consumer', runbook: BACKLOG },
  notMoving: { title: 'Not moving', runbook: BACKLOG },
  behind: { title: 'Behind', runbook: BACKLOG },
  flooded: { title: 'Flooded', runbook: FLOOD },
  keyDisabled: { title: 'Key disabled', runbook: FLOOD },
  lanesShared: { title: 'Lanes shared', runbook: FLOOD },
  lanesUnread: { title: 'Lanes unread', runbook: LANES_UNREAD },
  outboxBehind: { title: 'Outbox behind', runbook: OUTBOX },
  outboxRefused: { title: 'Outbox refused', runbook: OUTBOX },
  outboxProblem: { title: 'Outbox problem', runbook: OUTBOX },
  deadLetters: { title: 'Dead letters', runbook: CLEANING_UP },
  replayWaiting: { title: 'Replay waiting', runbook: CLEANING_UP },
} as const;

export type Cause = keyof typeof CAUSES;

/** Shares of a reader's recent messages. Dropping some is often by design, and dead-lettering never is. */
export const FAILING_SHARE = 0.05;
export const CRITICAL_SHARE = { deadLettered: 0.05, dropped: 0.5 };
/** How old a backlog must be, or how long it must stand still, before it is reported. */
export const PATIENCE_MS = 60_000;

export interface Problem {
  /** `critical` means that messages can't move or are being thrown away, or that a server is away. */
  severity: 'critical' | 'warning';
  cause: Cause;
  /** Whole sentences. */
  why: string;
  /** Whether `why` says what holds the reader back. */
  coversHolds?: boolean;
  /** The runbook's section, if it is not that of the cause. */
  runbook?: string;
}

export const critical = (cause: Cause, why: string): Problem => ({ severity: 'critical', cause, why });
export const warning = (cause: Cause, why: string): Problem => ({ severity: 'warning', cause, why });
