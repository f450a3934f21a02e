import { startNsqlookupd } from '../../server/nsqlookupd/nsqlookupd.js';
import { nsqlookupdOptionsSchema } from '../../server/nsqlookupd/options.js';
import { runDaemon } from '../run-daemon.js';

export function run(args: string[]): Promise<number> {
  const summary =
    'The directory of an NSQ cluster: nsqd nodes register with it, and consumers ask it for them.';
  return runDaemon(
    { name: 'nsqlookupd', summary, schema: nsqlookupdOptionsSchema, start: startNsqlookupd },
    args,
  );
}
