import { InvalidArgumentError, Option } from 'commander';
import { addAgainFlag } from '../operating/again.js';
import { addArchiveFlags, readTimeRange } from '../operating/archive-flags.js';
import type { BackfillFlags } from '../operating/backfill/flags.js';
import { backfill } from '../operating/backfill/run.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  parseCountFlag,
  runCommand,
} from '../operating/command.js';
import { addActorFlags } from '../operating/history.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand('backfill', "Send a topic's archives to one reader, and to no other.")
    .argument('<reader>', 'topic/channel')
    .argument(
      '<path...>',
      'files or folders of to-file or nsq_to_file, plain or gzipped; - is standard input',
    );
  addArchiveFlags(addAgainFlag(command))
    .option('--topic <topic>', "the topic in the files' names (default: the reader's)")
    .option('--match <text>', 'only messages with this in the body, in any case; repeats', addMatch)
    .option('--limit <count>', 'no more than this many', parseCountFlag)
    .option('--rate <count>', 'no more than this many a second reach the reader', parseCountFlag)
    .option('--dry-run', 'only say what would be done')
    .option('--resume', 'go on from where the same command stopped')
    .addOption(
      new Option('--restart', 'start over, though the same command has sent some').conflicts('resume'),
    )
    .option('--progress-file <file>', 'where to keep the progress (default: in ~/.local/state/queuereader)');
  addJsonFlag(addNsqFlags(addRedisFlags(addActorFlags(command)))).option(
    '--auth-secret <secret>',
    "for nsqd's AUTH (env: NSQ_AUTH_SECRET)",
  );
  return runCommand(command, args, () => {
    const [reader, paths] = command.processedArgs as [string, string[]];
    const flags = command.opts<BackfillFlags>();
    return backfill(reader, paths, flags, readTimeRange(command, flags, paths));
  });
}

/** An unset variable in a script must not turn "these" into "all". */
function addMatch(text: string, before: string[] = []): string[] {
  if (text.trim() === '')
    throw new InvalidArgumentError('Give a text, or leave it out to send every message.');
  return [...before, text];
}
