import { invalidOption } from '../../../errors.js';
import { LetterSet } from '../../../operations/dead-letters/letter-set.js';
import { purgeDeadLetters } from '../../../operations/dead-letters/purge.js';
import { readExport } from '../../../operations/dead-letters/replay/export-file.js';
import { countChosen, scanDeadLetters } from '../../../operations/dead-letters/scan/scan.js';
import {
  describeLetters,
  describeSelection,
  type Selection,
} from '../../../operations/dead-letters/selection.js';
import { historyDetail } from '../../../operations/report.js';
import { recordAct } from '../history.js';
import { warn } from '../output.js';
import { agrees } from '../question.js';
import { withExport } from './open-export.js';
import { type DeadTask, number } from './task.js';

export async function purge(task: DeadTask): Promise<number> {
  const { reader, cluster, queues, flags } = task;
  const { from, dryRun } = flags;
  const exported = from === undefined ? undefined : await lettersIn(from, task);
  const source = from === undefined ? '' : `that are in ${from === '-' ? 'standard input' : from}`;
  const which = [describeSelection(task.selection), source].filter(Boolean).join(', ');
  const those = (count: number): string => `${describeLetters(count)} of ${reader} ${which}`.trim();
  let selection: Selection = { ...task.selection, only: exported };

  if (dryRun || !flags.yes) {
    // The purge takes the letters that the question counts, and none that arrive while it waits.
    const counted = new LetterSet();
    const found = await task.scan('Found', (options) =>
      dryRun
        ? countChosen(cluster, queues, { ...options, selection })
        : scanDeadLetters(cluster, queues, {
            ...options,
            selection,
            onMatch: (letter) => counted.add(letter),
          }),
    );
    const { matched } = found.value;
    if (dryRun || matched === 0 || task.interrupted || found.failures.length > 0) {
      const line = dryRun ? `Would purge ${those(matched)}.` : `Purged ${those(0)}.`;
      return task.report(found, { purged: 0, matched, dryRun }, [line]);
    }
    task.warnOfUnanswered();
    if (!(await agrees(`Discard ${those(matched)} for good?`))) {
      warn('Nothing was purged. To purge without being asked, pass --yes.');
      return 1;
    }
    selection = { ...selection, only: counted };
  }

  const purged = await task.scan('Purged', (options) =>
    purgeDeadLetters(cluster, queues, { ...options, selection }),
  );
  const { matched } = purged.value;
  const code = task.report(purged, { purged: matched, matched }, [`Purged ${those(matched)}.`]);
  if (exported && matched < exported.size) {
    warn(
      `${number(exported.size - matched)} of the export's ${number(exported.size)} were not found, or not chosen.`,
    );
  }
  if (matched > 0) {
    await recordAct(flags, {
      action: 'purge',
      name: reader,
      detail: historyDetail(task.failuresOf(purged), `${describeLetters(matched)} ${which}`.trim()),
    });
  }
  return code;
}

function lettersIn(path: string, { reader, flags }: DeadTask): Promise<LetterSet> {
  if (path === '-' && !flags.yes && !flags.dryRun) {
    throw invalidOption('With --from -, the question has no standard input to be answered on. Pass --yes.');
  }
  return withExport(path, async (file) => {
    const letters = new LetterSet();
    for await (const { place, letter } of readExport(file, reader, { timed: false })) {
      if (letter.id === undefined || Number.isNaN(Date.parse(letter.failedAt ?? ''))) {
        throw invalidOption(
          `The export's ${place} lacks the "id" or "failedAt" that names its letter. Nothing was purged.`,
        );
      }
      letters.add(letter);
    }
    return letters;
  });
}
