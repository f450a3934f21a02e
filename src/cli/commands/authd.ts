import { authdOptionsSchema, startAuthd } from '../../server/authd/authd.js';
import { runDaemon } from '../run-daemon.js';

export function run(args: string[]): Promise<number> {
  const summary =
    "An auth server for nsqd's --auth-http-address. It refuses whatever its file doesn't grant.";
  return runDaemon({ name: 'authd', summary, schema: authdOptionsSchema, start: startAuthd }, args);
}
