// One reading of a cluster and its readers, with what is wrong.
import type { FleetState, Toggle } from '../fleet/fleet.js';
import type { Problem } from './causes.js';

/** Unix milliseconds, the depth, and messages a second in and out since the point before. */
export type Point = [at: number, depth: number, rateIn: number, rateOut: number];

/** Something that a person should know. `status --json` prints these. */
export interface Finding extends Problem {
  about: 'topic' | 'channel' | 'dead' | 'node' | 'system';
  /** A topic, `topic/channel`, or an address. */
  name: string;
  title: string;
  /** The heading of the runbook's section. */
  runbook: string;
  /** How many messages it holds up. */
  waiting: number;
}

/** Where a backlog is heading. */
export type Forecast = {
  /** If messages come in bursts: how many a second over several of them. */
  meanRateIn?: number;
} & (
  | { trend: 'growing' | 'steady' }
  | {
      trend: 'shrinking';
      goneInMs: number;
      /** The backlog has not fallen for long enough to rule out a pause between two bursts. */
      tentative?: true;
    }
);

export interface Flow {
  depth: number;
  /** Messages a second, over about the last ten. */
  rateIn: number;
  rateOut: number;
}

/** Its depth includes its channels' and their lanes'. */
export interface TopicRow extends Flow {
  name: string;
  messages: number;
  nodes: number;
  channels: string[];
  paused: boolean;
  /** For a dead topic, a replay topic or a lane: whose it is. */
  reader?: string;
}

/** Its depth, rates, and what is in flight or deferred include its reader's lanes and replays. */
export interface ChannelRow extends Flow {
  /** `topic/channel` */
  id: string;
  replayDepth: number;
  laneDepth: number;
  /** About how much of `laneDepth` is of disabled keys. The forecast leaves that out. */
  disabledDepth: number;
  inFlight: number;
  deferred: number;
  clients: number;
  messages: number;
  /** Recent depths, oldest first. */
  trend: number[];
  /** Absent without a backlog, and after only one reading. */
  forecast?: Forecast;
  paused: { topic: boolean; channel: boolean };
}

export interface DeadRow {
  id: string;
  dead: number;
  /** Replayed, and not finished by the reader yet. */
  replaying: number;
}

export interface NodeRow {
  address: string;
  tcpAddress: string;
  hostname: string;
  version: string;
  /** Its region and zone. */
  place: string;
  /** How many nsqlookupds list it. */
  lookupds: number;
  topics: { topic: string; tombstoned: boolean }[];
  /** What is wrong, read on from the address. */
  trouble?: string;
  /** The node is in the roster, and no nsqlookupd lists it now. */
  unlisted?: boolean;
}

export interface Snapshot {
  at: number;
  findings: Finding[];
  total: Flow;
  topics: TopicRow[];
  channels: ChannelRow[];
  dead: DeadRow[];
  nodes: NodeRow[];
  lookupds: { address: string; trouble?: string }[];
  /** Absent without `--redis`. */
  fleet?: FleetView;
}

export interface FleetView extends FleetState {
  /** Why Redis could not be read. The lists are then empty. */
  trouble?: string;
  /** How long this reading took, if that was long enough to have held back the instances' reports too. */
  slowMs?: number;
  /** While Redis can't be read: the readers that were disabled at the last reading, and by what. */
  lastDisabled?: { id: string; toggles: Toggle[] }[];
}
