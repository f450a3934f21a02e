import type { Control } from '../../control/control.js';
import type { Callbacks } from '../core/callbacks.js';
import type { Clock } from '../core/clock.js';
import type { ReaderScope } from '../core/context.js';
import type { ReaderDefinition } from '../core/definition.js';
import type { CallCounts, InFlight } from '../core/in-flight.js';
import type { Link } from '../core/link.js';
import type { ReaderLog } from '../core/reader-log.js';
import type { Lines } from './line.js';
import type { Routes } from './routes.js';
import type { Timers } from './timers.js';

/** What every part of one reader's scheduler is given. Each names beside it the other parts that it needs. */
export interface Common {
  definition: ReaderDefinition;
  maxInFlight: number;
  /** The most messages that one call can take. */
  batchSize: number;
  clock: Clock;
  timers: Timers;
  control: Control;
  log: ReaderLog;
  link: Link;
  scope: ReaderScope;
  inFlight: InFlight;
  callCounts: CallCounts;
  callbacks: Callbacks;
  lines: Lines;
  routes: Routes;
}
