import { invalidOption, messageOf } from '../../../errors.js';
import { deadLetterTopics } from '../../../formats/dead-letter.js';
import type { Cluster } from '../../cluster.js';
import type { Report } from '../../report.js';
import { readExport, type ExportedLetter, type ExportFile } from './export-file.js';
import { originalOf } from '../letter.js';
import { splitReaderId } from '../queue.js';
import { replayNodeOf, ReplayTopic } from './replay-topic.js';
import type { ReplayOptions } from './replay.js';
import { MAX_REMOVING, type ScanResult } from '../scan/scan.js';
import { selector } from '../selection.js';

const MAX_UNACKNOWLEDGED_BYTES = 16 * 1024 * 1024;

export interface FileReplayResult extends ScanResult {
  /** If it ended early: the places in the file that were not replayed. */
  left?: string;
}

/** Reads the whole file and counts what a replay of it would take. Rejects if any line is bad. */
export async function checkExport(
  file: ExportFile,
  reader: string,
  options: ReplayOptions,
): Promise<ScanResult> {
  const missing = new Set(options.selection?.ids);
  const counts = { examined: 0, matched: 0 };
  try {
    for await (const { letter } of chosen(file, reader, options, counts)) {
      counts.matched += 1;
      missing.delete(letter.id ?? '');
    }
  } catch (error) {
    throw invalidOption(`Nothing was replayed. Mend the file and try again.\n${messageOf(error)}`);
  }
  return { ...counts, missing: [...missing] };
}

/** Publishes the letters of a file that `checkExport` has passed, on one node. The dead queues stay as they are. */
export async function replayExport(
  cluster: Cluster,
  file: ExportFile,
  reader: string,
  options: ReplayOptions,
): Promise<Report<FileReplayResult>> {
  const { topic, channel } = splitReaderId(reader);
  const node = await replayNodeOf(cluster, reader);
  const replayTopic = new ReplayTopic(cluster, deadLetterTopics(topic, channel).replay, options);
  const missing = new Set(options.selection?.ids);
  const counts = { examined: 0, matched: 0 };
  const refused: string[] = [];
  let [pending, bytes] = [[] as Promise<void>[], 0];
  let fault: string | undefined;
  let unsent: string | undefined;

  const send = async ({ place, letter }: ExportedLetter): Promise<void> => {
    try {
      await replayTopic.publish(node, originalOf(letter));
    } catch (error) {
      refused.push(place);
      fault ??= `did not take ${place}: ${messageOf(error)}`;
      return;
    }
    counts.matched += 1;
    missing.delete(letter.id ?? '');
    if (options.rate !== undefined || counts.matched % MAX_REMOVING === 0) options.onProgress?.(counts);
  };
  let last: string | undefined;
  try {
    for await (const one of chosen(file, reader, options, counts)) {
      unsent = `everything from ${one.place} on`;
      await replayTopic.wait(node);
      if (fault !== undefined || options.signal?.aborted) break;
      pending.push(send(one));
      [last, unsent] = [one.place, undefined];
      bytes += one.letter.body.length;
      if (pending.length < MAX_REMOVING && bytes < MAX_UNACKNOWLEDGED_BYTES) continue;
      await Promise.all(pending);
      [pending, bytes] = [[], 0];
    }
  } catch (error) {
    fault ??= unsent
      ? messageOf(error)
      : `was not given the rest, as the file has changed: ${messageOf(error)}`;
    unsent ??= last ? `everything after ${last}` : 'everything';
  }
  await Promise.all(pending);
  await replayTopic.close();
  const left = [...refused, ...(unsent ? [unsent] : [])].join('; ') || undefined;
  const failures = fault === undefined ? [] : [{ address: node.address, message: fault }];
  return { value: { ...counts, missing: [...missing], left }, failures };
}

async function* chosen(
  file: ExportFile,
  reader: string,
  { selection = {}, limit = Infinity }: ReplayOptions,
  counts: { examined: number },
): AsyncGenerator<ExportedLetter> {
  const selects = selector(selection);
  const timed = (selection.since ?? selection.until) !== undefined;
  let taken = 0;
  for await (const one of readExport(file, reader, { timed })) {
    counts.examined += 1;
    if (selects(one.letter) && taken++ < limit) yield one;
  }
}
