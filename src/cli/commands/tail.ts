import { randomInt } from 'node:crypto';
import { flag } from '../../formats/flags.js';
import { printable } from '../../formats/text.js';
import { Intake, intakeFlags } from '../utilities/intake.js';
import { nameFlag, required, runUtility, topicsFlag } from '../utilities/utility.js';

const tail = {
  name: 'tail',
  summary:
    'Prints each message of a topic on a line. On a terminal, control characters are shown as escapes.',
  flags: {
    topic: topicsFlag,
    channel: nameFlag(
      'The channel to take messages from. By default an ephemeral one, which takes from nobody',
    ),
    n: flag.integer('Exit after this many messages of one topic; 0 is never', 0),
    printTopic: flag.boolean('Start each line with "<topic> | "'),
    ...intakeFlags,
  },
};

const NEWLINE = Buffer.from('\n');

export function run(args: string[]): Promise<number> {
  return runUtility(tail, args, (options, log) => {
    required('--topic', options.topic);
    const channel = options.channel || `tail${randomInt(100_000, 1_000_000)}#ephemeral`;
    const count = options.n || Infinity;
    const maxInFlight = Math.min(options.maxInFlight, count);
    const intake = new Intake({ ...options, channel, maxInFlight }, log);
    for (const topic of options.topic) {
      const prefix = Buffer.from(options.printTopic ? `${topic} | ` : '');
      let left = count;
      let unfinished = count;
      const print = async ({ body }: { body: Buffer }): Promise<void> => {
        if (--left === 0) intake.stop();
        await write(
          Buffer.concat([
            prefix,
            process.stdout.isTTY ? Buffer.from(printable(body.toString())) : body,
            NEWLINE,
          ]),
        );
        // A message that is taken and not printed would be handed back with an attempt spent.
        if (--unfinished < maxInFlight && !intake.stopping) intake.limit(topic, unfinished);
      };
      intake.read(topic, print, { registerChannel: false });
    }
    process.stdout.on('error', () => {});
    return intake.run();

    function write(line: Buffer): Promise<void> {
      return new Promise((resolve, reject) => {
        process.stdout.write(line, (error?: NodeJS.ErrnoException | null) => {
          if (!error) return resolve();
          // A reader that has seen enough, such as `head`, is no failure.
          if (error.code === 'EPIPE' || error.code === 'ERR_STREAM_DESTROYED') intake.stop();
          else intake.fail(error);
          reject(error);
        });
      });
    }
  });
}
