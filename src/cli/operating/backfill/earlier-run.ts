// Finds what an earlier run of the same command has sent, so that nothing is sent twice by accident.
import { createHash } from 'node:crypto';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { invalidOption } from '../../../errors.js';
import { readVariable } from '../../../formats/variables.js';
import { STDIN } from '../../../operations/archives/find.js';
import { readProgress, type SavedProgress } from '../../../operations/backfill/progress-file.js';
import { countOf, type TimeRange } from '../archive-flags.js';
import { nsqAddresses } from '../command.js';
import type { BackfillFlags } from './flags.js';

export interface Start extends SavedProgress {
  /** Of the progress file. */
  path: string;
  sentBefore: number;
}

export function findStart(reader: string, paths: string[], flags: BackfillFlags, range: TimeRange): Start {
  const { match = [], again = false, since, until } = flags;
  const task = digest([reader, match.toSorted(), again, since, until]);
  const sources = paths.map((path) => (path === STDIN ? path : resolve(path))).sort();
  const folder = join(readVariable('XDG_STATE_HOME') || join(homedir(), '.local', 'state'), 'queuereader');
  const path =
    flags.progressFile ?? join(folder, `backfill-${digest([task, sources, nsqAddresses(flags)])}.jsonl`);
  const saved = readProgress(path);
  const sentBefore = [...(saved?.positions.values() ?? [])].reduce((sum, { sent }) => sum + sent, 0);

  if (saved?.runningPid !== undefined && !flags.dryRun) {
    throw invalidOption(`This backfill is still running, as process ${saved.runningPid}. Stop that first.`);
  }
  if (flags.resume) {
    if (!saved) {
      throw invalidOption(
        `There is nothing to resume in ${path}. The backfill has ended, or it had other arguments: ` +
          'give the same ones, or the --progress-file that it named.',
      );
    }
    if (saved.header.task !== task) {
      throw invalidOption(
        `${path} is of another backfill. Give its reader, --since, --until, --match and --again.`,
      );
    }
    return { ...saved, path, sentBefore };
  }
  if (sentBefore > 0 && !flags.restart && !flags.dryRun) {
    throw invalidOption(
      `An earlier run of this backfill has sent ${countOf(sentBefore, 'message')}, as ${path} records. ` +
        'Add --resume to go on from there, or --restart to send them once more.',
    );
  }
  return { path, header: { task, ...range }, positions: new Map(), sentBefore: 0 };
}

function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}
