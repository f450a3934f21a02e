import { createCommand, runCommand } from '../operating/command.js';
import { namesFor } from '../scaffold/names.js';
import { writeService } from '../scaffold/write-service.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'new',
    'Write a service into a new folder: a handler, settings, tests, a Dockerfile and a systemd unit.',
  )
    .argument('<name>', 'names the service and its folder, as in order-events')
    .option('--topic <topic>', 'the topic to read (default: the name)')
    .option('--channel <channel>', 'the channel to read it through (default: the name)');
  return runCommand(command, args, () => {
    const names = namesFor(command.processedArgs[0] as string, command.opts());
    writeService(names.name, names);
    console.log(`Wrote ${names.name}, which reads ${names.topic}/${names.channel}. Next:\n`);
    console.log(`  cd ${names.name}\n  npm install\n  npm run dev`);
    return 0;
  });
}
