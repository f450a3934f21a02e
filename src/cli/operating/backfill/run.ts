import { constants } from 'node:os';
import { invalidOption, messageOf } from '../../../errors.js';
import { deadLetterTopics } from '../../../formats/dead-letter.js';
import { encodeReplay } from '../../../formats/replay.js';
import { findArchives, type ArchiveFile } from '../../../operations/archives/find.js';
import { Backfill } from '../../../operations/backfill/backfill.js';
import { ProgressFile } from '../../../operations/backfill/progress-file.js';
import { Cluster } from '../../../operations/cluster.js';
import { findDeadQueues, splitReaderId } from '../../../operations/dead-letters/queue.js';
import { replayNodeOf, ReplayTopic } from '../../../operations/dead-letters/replay/replay-topic.js';
import { nextStopSignal } from '../../stop-signal.js';
import { prepareAgain } from '../again.js';
import { countOf, describeRange, SkippedList, type TimeRange } from '../archive-flags.js';
import { nsqAddresses } from '../command.js';
import { recordAct } from '../history.js';
import { nsqAccess } from '../nsq-access.js';
import { printJson, Progress, say, warn } from '../output.js';
import { findStart, type Start } from './earlier-run.js';
import type { BackfillFlags } from './flags.js';
import { describeChoice, requireFiles } from './plan.js';

const PROGRESS_MS = 250;
/** Where stderr is a log, progress is a line this often. */
const LOGGED_PROGRESS_MS = 30_000;

/** Gives the exit code, which is 0 only if nothing that may have been wanted was skipped. */
export async function backfill(
  reader: string,
  paths: string[],
  flags: BackfillFlags,
  given: TimeRange,
): Promise<number> {
  const { topic, channel } = splitReaderId(reader);
  const { dryRun = false, again = false, match, limit, rate } = flags;
  const start = findStart(reader, paths, flags, given);
  const range = { since: start.header.since, until: start.header.until };
  const nsq = await nsqAccess(flags);
  const cluster = new Cluster({ ...(nsqAddresses(flags) ?? { nsqdTcpAddress: ['127.0.0.1:4150'] }), ...nsq });
  // It throws for a reader that no node knows.
  await findDeadQueues(cluster, reader);
  const knownTopics = (await cluster.topics()).value;
  const found = findArchives(paths, { ...flags, ...range, topic: flags.topic ?? topic, knownTopics });
  const { files } = found;

  const progress = new Progress();
  const tell = (line: string): void => (progress.clear(), warn(line));
  const skipped = new SkippedList(tell);
  describeChoice(found, range, flags).forEach(tell);
  found.skipped.forEach(skipped.add);
  requireFiles(found, flags.topic ?? topic);
  const againOptions = await prepareAgain(reader, flags, { warnIfUnknown: true });

  const stop = new AbortController();
  const { signal } = stop;
  let waitingFor: string | undefined;
  const onWait = (why: string | undefined): void => {
    // A busy reader makes it wait again and again, which is worth saying once.
    if (why !== undefined && why !== waitingFor) tell((waitingFor = why));
  };
  const { replay } = deadLetterTopics(topic, channel);
  const target = dryRun
    ? undefined
    : {
        node: await replayNodeOf(cluster, reader),
        topic: new ReplayTopic(cluster, replay, { nsq, rate, signal, onWait, ...againOptions }),
      };
  void nextStopSignal().then((name) => stop.abort(name));
  const saved = dryRun ? undefined : openProgress(start);
  const work = new Backfill({
    ...{ files, target, match, limit, signal, positions: start.positions, onSkipped: skipped.add },
    maxSize: flags.maxMsgSize - encodeReplay(Buffer.alloc(0), again).length,
    onPosition: (position) => saved?.save(position),
  });

  const what = describeTask(files, range, flags);
  const record = (detail: string): Promise<void> =>
    recordAct(flags, { action: 'backfill', name: reader, detail });
  if (saved) {
    tell(`If this stops, run the same command with --resume. Its progress is kept in ${saved.path}.`);
    // Recorded now as well, since a run that is killed can record nothing.
    await record(`${flags.resume ? 'resumed' : 'started'} sending ${what}`);
  }
  const timer = setInterval(
    () => (process.stderr.isTTY ? progress.show.bind(progress) : warn)(describeProgress(work, files, dryRun)),
    process.stderr.isTTY ? PROGRESS_MS : LOGGED_PROGRESS_MS,
  );
  await work.run();
  await target?.topic.close();
  clearInterval(timer);
  progress.clear();

  const { counts, failure, limited } = work;
  const interrupted = signal.aborted;
  const unfinished = interrupted || limited || failure !== undefined;
  const resumable = !dryRun && (unfinished || skipped.count > 0);
  saved?.close({ keep: resumable });
  const sent = countOf(counts.sent, 'message');
  if (flags.json) {
    printJson({
      ...{ reader, dryRun, again, examined: counts.examined, matched: counts.sent },
      ...{
        sent: dryRun ? 0 : counts.sent,
        sentBefore: start.sentBefore,
        files: files.map(({ path }) => path),
      },
      ...{ leftOut: found.leftOut, skipped: skipped.kept, skippedCount: skipped.count },
      ...{ interrupted, limited, failure, progressFile: resumable ? start.path : undefined },
    });
  } else {
    const share = match ? ` of ${counts.examined.toLocaleString('en-US')}` : '';
    const before =
      start.sentBefore > 0 ? ` Earlier runs sent ${start.sentBefore.toLocaleString('en-US')}.` : '';
    say(`${dryRun ? 'Would send' : 'Sent'} ${sent}${share} to ${reader} ${what}.${before}`);
  }
  if (failure !== undefined) warn(`Incomplete: ${failure.replace(/\.$/, '')}.`);
  if (skipped.count > 0) warn(`Incomplete: see the ${countOf(skipped.count, 'line')} above with "Skipped".`);
  if (resumable) {
    const how = unfinished ? 'Stopped before the end. To go on' : 'To send what becomes readable later';
    warn(`${how}, run the same command with --resume${limited ? ', and without --limit' : ''}.`);
  }
  const ending = unfinished ? 'stopped after' : skipped.count > 0 ? 'skipped some, and sent' : 'sent';
  if (saved && flags.redis) await record(`${ending} ${sent} ${what}`);
  if (interrupted) return 128 + constants.signals[signal.reason as NodeJS.Signals];
  return failure === undefined && skipped.count === 0 ? 0 : 1;
}

function openProgress({ path, header, positions }: Start): ProgressFile {
  try {
    return new ProgressFile(path, header, new Map(positions));
  } catch (error) {
    throw invalidOption(
      `The progress can't be kept in ${path}. Name another --progress-file. ${messageOf(error)}`,
    );
  }
}

/** As in `from 24 files (since 2026-03-02 00:00), matching "eu", again`. */
function describeTask(files: ArchiveFile[], range: TimeRange, { match, again }: BackfillFlags): string {
  const times = describeRange(range);
  return [
    `from ${countOf(files.length, 'file')}${times && ` (${times})`}`,
    match && `matching ${match.map((text) => JSON.stringify(text)).join(' and ')}`,
    again && 'again',
  ]
    .filter(Boolean)
    .join(', ');
}

function describeProgress({ counts }: Backfill, files: ArchiveFile[], dryRun: boolean): string {
  const total = files.reduce((sum, { size }) => sum + (size ?? NaN), 0);
  const share =
    total > 0 ? `, having read ${Math.floor((100 * counts.bytesRead) / total)}% of the files` : '';
  return `${dryRun ? 'Found' : 'Sent'} ${countOf(counts.sent, 'message')}${share}`;
}
