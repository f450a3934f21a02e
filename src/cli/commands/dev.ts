import { InvalidArgumentError } from 'commander';
import { type DevOptions, runDev } from '../dev/dev.js';
import { MAX_BASE_PORT, MAX_NODES } from '../dev/ports.js';
import { createCommand, parseDurationFlag, runCommand } from '../operating/command.js';

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_BASE_PORT) return Number(text);
  throw new InvalidArgumentError(`Write a port up to ${MAX_BASE_PORT}, or 0 for any.`);
}

function parseNodes(text: string): number {
  if (/^[1-9]$/.test(text) && Number(text) <= MAX_NODES) return Number(text);
  throw new InvalidArgumentError(`Write a number from 1 to ${MAX_NODES}.`);
}

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'dev',
    'Run a service with its own nsqd, nsqlookupd, dashboard and Redis (or the one in REDIS_URL). ' +
      'Each save rebuilds, drains and restarts it.',
  )
    .argument('[folder]', 'the service', '.')
    .option('--project <name>', "in a Nest monorepo, the application (default: the folder's)")
    .option('--samples', 'publish the lines of samples/<topic>.jsonl, over and over')
    .option(
      '--sample-interval <duration>',
      'the time between two samples (default: 500ms)',
      parseDurationFlag,
    )
    .option('--port <port>', "nsqd's TCP port, which the others follow; 0 for any (default: 4150)", parsePort)
    .option('--nodes <count>', 'how many nsqd to run, for topics with copies (default: 1)', parseNodes)
    .option('--data-path <folder>', 'keep queued messages here between runs (default: a temporary folder)');
  return runCommand(command, args, () =>
    runDev(command.processedArgs[0] as string, command.opts<DevOptions>()),
  );
}
