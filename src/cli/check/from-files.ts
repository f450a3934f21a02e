// `check --from`, which needs no NSQ and no Redis.
import { invalidOption } from '../../errors.js';
import {
  findArchives,
  type ArchiveChoice,
  type ArchiveFile,
  type Skipped,
} from '../../operations/archives/find.js';
import { readArchive } from '../../operations/archives/read.js';
import { nameOf } from '../operating/archive-flags.js';
import type { Source } from './source.js';

/** Shows each file's messages to the readers of its topic, and gives the files that were for none of them. */
export async function checkFiles(
  { byTopic, limit, signal, onSkipped }: Source,
  paths: string[],
  choice: Omit<ArchiveChoice, 'topic'> & { maxMsgSize: number },
): Promise<ReturnType<typeof findArchives>['leftOut']> {
  const searches = [...byTopic].map(([topic, checks]) => ({
    checks,
    ...findArchives(paths, { ...choice, topic }),
  }));
  const chosen = new Set<string>();
  for (const { path } of searches.flatMap(({ files }) => files)) {
    if (chosen.has(path)) {
      const example = searches[0]!.checks[0]!.definition.id;
      throw invalidOption(
        `The name of ${nameOf(path)} does not tell its topic. Name the reader, as in "check ${example} --from …".`,
      );
    }
    chosen.add(path);
  }
  // Each topic's search meets the same files, and a file is named once.
  const unread = new Map<string, Skipped>(
    searches.flatMap(({ skipped }) => skipped.map((one) => [one.file, one])),
  );
  for (const [path, skipped] of unread) if (!chosen.has(path)) onSkipped(skipped);

  for (const { checks, files } of searches) {
    const isDone = (): boolean => signal.aborted || checks[0]!.checked >= limit;
    const checkFile = async (file: ArchiveFile): Promise<void> => {
      for await (const lines of readArchive(file, { maxSize: choice.maxMsgSize, signal, onSkipped })) {
        for (const { number, body } of lines) {
          if (isDone()) return;
          for (const check of checks) await check.add(body, () => `line ${number} of ${nameOf(file.path)}`);
        }
      }
    };
    for (const file of files) if (!isDone()) await checkFile(file);
  }
  const leftOut = searches
    .flatMap((search) => search.leftOut)
    .filter(({ file, topic }) => !chosen.has(file) && !unread.has(file) && !byTopic.has(topic ?? ''));
  return [...new Map(leftOut.map((one) => [one.file, one])).values()];
}
