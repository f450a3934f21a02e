import type { ExportFile } from '../../../operations/dead-letters/replay/export-file.js';
import { checkExport, replayExport } from '../../../operations/dead-letters/replay/replay-file.js';
import { replayDeadLetters, type ReplayOptions } from '../../../operations/dead-letters/replay/replay.js';
import {
  countChosen,
  type ScanOptions,
  type ScanResult,
} from '../../../operations/dead-letters/scan/scan.js';
import { describeLetters, describeSelection } from '../../../operations/dead-letters/selection.js';
import { historyDetail, type Report } from '../../../operations/report.js';
import { prepareAgain } from '../again.js';
import { recordAct } from '../history.js';
import { warn } from '../output.js';
import { withExport } from './open-export.js';
import { number, type DeadTask } from './task.js';

export async function replay(task: DeadTask): Promise<number> {
  const { cluster, queues, flags } = task;
  const again = await prepareAgain(task.reader, flags);
  if (flags.from !== undefined) return withExport(flags.from, (file) => replayFile(task, file, again));
  const scanned = await task.scan(flags.dryRun ? 'Found' : 'Replayed', (options) =>
    (flags.dryRun ? countChosen : replayDeadLetters)(cluster, queues, { ...paced(task, options), ...again }),
  );
  return report(task, scanned, task.total);
}

async function replayFile(task: DeadTask, file: ExportFile, again: ReplayOptions): Promise<number> {
  const { cluster, reader, selection, flags, progress } = task;
  const checked = await checkExport(file, reader, { selection, limit: flags.limit });
  if (flags.dryRun) return report(task, { value: checked, failures: [] }, checked.examined);
  const replayed = await task.scan('Replayed', (options) =>
    replayExport(cluster, file, reader, {
      ...paced(task, options),
      ...again,
      onProgress: ({ matched }) => progress.show(`Replayed ${number(matched)} of ${number(checked.matched)}`),
    }),
  );
  return report(task, replayed, checked.examined, replayed.value.left);
}

function paced({ flags: { limit, rate }, progress }: DeadTask, options: ScanOptions): ReplayOptions {
  let said: string | undefined;
  const onWait = (why: string | undefined): void => {
    if (why !== undefined && why !== said) {
      progress.clear();
      warn(why);
    }
    said = why;
  };
  return { ...options, limit, rate, onWait };
}

async function report(
  task: DeadTask,
  scanned: Report<ScanResult>,
  total: number,
  left?: string,
): Promise<number> {
  const { reader, selection, flags } = task;
  const { from, dryRun } = flags;
  const { matched } = scanned.value;
  const source = from === undefined ? '' : ` from ${from === '-' ? 'standard input' : from}`;
  const which = describeSelection(selection);
  const share = `${number(matched)} of ${describeLetters(Math.max(total, matched))}`;
  const code = task.report(scanned, { total, replayed: dryRun ? 0 : matched, matched, dryRun, left }, [
    `${dryRun ? 'Would replay' : 'Replayed'} ${share}${source} to ${reader}${which && `: those ${which}`}.`,
  ]);
  if (left) warn(`Not replayed: ${left}.`);
  if (dryRun || matched === 0) return code;
  if (from !== undefined && task.total > 0) {
    warn(
      `The queue still has its ${describeLetters(task.total)}. "dead purge --from" discards those in the file.`,
    );
  }
  await recordAct(flags, {
    action: 'replay',
    name: reader,
    detail: historyDetail(
      task.failuresOf(scanned),
      describeLetters(matched, selection) + source + (flags.again ? ', again' : ''),
    ),
  });
  return code;
}
