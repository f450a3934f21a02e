import { Argument, Option } from 'commander';
import { createCommand, runCommand } from '../operating/command.js';
import { addHandler } from '../scaffold/add-handler.js';
import { namesFor } from '../scaffold/names.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'generate',
    'Add a handler, its schema and its test to the Nest project that you are in.',
  )
    .usage('handler <name> --topic <topic> [options]')
    .addArgument(new Argument('<kind>', 'what to generate').choices(['handler']))
    .argument('<name>', 'names the class and its folder, as in send-receipt')
    .requiredOption('--topic <topic>', 'the topic to read')
    .option('--channel <channel>', 'the channel to read it through (default: the name)')
    .option(
      '--project <name>',
      'in a Nest or Nx workspace, the application or library (default: the one you are in)',
    )
    .option('--module <file>', 'the module to register it in (default: the one that sets up queuereader)')
    .addOption(new Option('--skip-import', 'register it nowhere').conflicts('module'));
  return runCommand(command, args, () => {
    const names = namesFor(command.processedArgs[1] as string, command.opts());
    console.log(addHandler(names, command.opts()).join('\n'));
    return 0;
  });
}
