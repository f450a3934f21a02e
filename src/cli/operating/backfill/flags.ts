import type { AgainFlags } from '../again.js';
import type { ArchiveFlags } from '../archive-flags.js';
import type { NsqFlags } from '../command.js';
import type { ActorFlags } from '../history.js';

export interface BackfillFlags extends ArchiveFlags, AgainFlags, NsqFlags, ActorFlags {
  topic?: string;
  match?: string[];
  limit?: number;
  rate?: number;
  dryRun?: boolean;
  resume?: boolean;
  restart?: boolean;
  progressFile?: string;
  json?: boolean;
}
