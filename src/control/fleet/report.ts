import type { OutboxStatus } from '../../outbox-status.js';
import type { ReaderStatus } from '../../reader-status.js';
import type { Activity } from './activity.js';

/** An instance reports at least this often. */
export const REPORT_MS = 1000;
/** One that has not for this long is silent: dead, frozen or cut off, which look the same from Redis. */
export const SILENT_MS = 5000;
export const FORGOTTEN_MS = 60_000;

/** Stands in the list of instances after a flush or an outage, for as long as they take to fill it. */
export const FILLING = '(filling)';
export const FILLING_MS = 3000;

/** What an instance keeps in Redis about itself, as JSON. */
export interface Report {
  /** Of this format. */
  version: 1;
  /** The version of queuereader. Releases before 0.2.0 report none. */
  release?: string;
  service: string;
  id: string;
  hostname: string;
  pid: number;
  /** Equal for processes that can see each other's pids. Absent where the system doesn't say. */
  pidSpace?: string;
  /** In Unix milliseconds. */
  startedAt: number;
  readers: ReaderStatus[];
  /** By reader id. */
  rates: Record<string, Activity>;
  /** Each toggle key that it watches, and the time on that key's Redis node at its last read, or 0. */
  toggleReads: Record<string, number>;
  /** Of a service that has one. */
  outbox?: OutboxStatus;
}
