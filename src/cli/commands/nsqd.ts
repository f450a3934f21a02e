import { startNsqd } from '../../server/nsqd/nsqd.js';
import { nsqdOptionsSchema } from '../../server/nsqd/options.js';
import { runDaemon } from '../run-daemon.js';

export function run(args: string[]): Promise<number> {
  const summary = 'The message queue: it takes messages, keeps them on disk and delivers them to consumers.';
  return runDaemon({ name: 'nsqd', summary, schema: nsqdOptionsSchema, start: startNsqd }, args);
}
