import type { Command } from 'commander';
import { messageOf } from '../../errors.js';
import { splitList } from '../../formats/address.js';
import { MAX_LISTED } from '../../operations/dead-letters/list.js';
import { parseRange } from '../../operations/dead-letters/selection.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  parseCountFlag,
  runCommand,
} from '../operating/command.js';
import { addAgainFlag } from '../operating/again.js';
import { purge } from '../operating/dead/purge.js';
import { exportLetters, list, summary } from '../operating/dead/read.js';
import { replay } from '../operating/dead/replay.js';
import { DeadTask, type DeadFlags } from '../operating/dead/task.js';
import { addActorFlags } from '../operating/history.js';

export function run(args: string[]): Promise<number> {
  let code = 0;
  const command = createCommand(
    'dead',
    "Find, read, replay or purge a reader's dead letters, on every node.",
  );
  const add = (name: string, description: string, work: (task: DeadTask) => Promise<number>): Command =>
    addSelectionFlags(command.command(name))
      .description(description)
      .argument('<reader>', 'topic/channel')
      .action(async (reader: string, flags: Omit<DeadFlags, 'since' | 'until'>, subcommand: Command) => {
        code = await work(await DeadTask.prepare(reader, { ...flags, ...rangeOf(subcommand) }));
      });

  add('summary', 'Count the letters by reason.', summary);
  add('list', 'Show the newest letters.', list).option(
    '--limit <count>',
    `how many, up to ${MAX_LISTED} (default: 10)`,
    parseCountFlag,
  );
  add('export', 'Print each letter as a line of JSON. The queue keeps them.', exportLetters);
  const changes = [
    addAgainFlag(add('replay', 'Give the letters to their reader again, and to no other.', replay))
      .option('--limit <count>', 'no more than this many', parseCountFlag)
      .option('--rate <count>', 'no more than this many a second reach the reader', parseCountFlag)
      .option(
        '--from <file>',
        'the letters of an export, in place of those in the queue; - is standard input',
      ),
    add('purge', 'Discard the letters, after asking.', purge)
      .option('--from <file>', 'only the letters that this export holds; - is standard input')
      .option('-y, --yes', "don't ask"),
  ];
  for (const change of changes) {
    addActorFlags(change.option('--dry-run', 'only say what would be done'));
  }

  for (const subcommand of command.commands) {
    addJsonFlag(addRedisFlags(addNsqFlags(subcommand))).option(
      '--auth-secret <secret>',
      "for nsqd's AUTH (env: NSQ_AUTH_SECRET)",
    );
  }
  return runCommand(command, args, () => code);
}

/** A range that can choose nothing is a wrong command line. */
function rangeOf(command: Command): Pick<DeadFlags, 'since' | 'until'> {
  try {
    return parseRange(command.opts());
  } catch (error) {
    return command.error(`error: ${messageOf(error)}`);
  }
}

function addSelectionFlags(command: Command): Command {
  return command
    .option(
      '--match <text>',
      'only letters with this in the reason, error or body, in any case; repeats',
      (text: string, before: string[] = []) => [...before, text],
    )
    .option('--since <time>', 'only letters that failed then or later: ISO 8601, or a duration ago')
    .option('--until <time>', 'only letters that failed then or earlier')
    .option('--id <id>', 'only this letter; repeats', (id: string, before: string[] = []) =>
      splitList([...before, id]),
    );
}
