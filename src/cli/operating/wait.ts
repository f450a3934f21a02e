// The `--wait` of `disable`.
import { askSubscribersOf } from '../../operations/fleet/ask-subscribers.js';
import type { WaitOptions, WaitResult } from '../../operations/fleet/wait-until-stopped.js';
import { nsqAddresses, type NsqFlags } from './command.js';
import { EXIT_UNCONFIRMED } from './fleet.js';
import { nsqAccess } from './nsq-access.js';
import { Progress, say, warn } from './output.js';

/** Outlasts a handler's default timeout, and the connections of an instance whose machine has died. */
const TIMEOUT_MS = 90_000;
const NSQ_TIMEOUT_MS = 2000;

export interface WaitFlags extends NsqFlags {
  wait?: boolean;
  timeout?: number;
  json?: boolean;
}

/** Undefined without `--wait`. */
export async function waitAsTold(
  flags: WaitFlags,
  wait: (options: WaitOptions) => Promise<WaitResult>,
): Promise<WaitResult | undefined> {
  if (!flags.wait) return undefined;
  const askSubscribers = askSubscribersOf({
    ...nsqAddresses(flags),
    ...(await nsqAccess(flags)),
    requestTimeout: NSQ_TIMEOUT_MS,
  });
  const progress = new Progress();
  const onProgress = ({ confirmed, waitingFor }: WaitResult) =>
    progress.show(`${confirmed.length} confirmed; waiting: ${waitingFor.join('; ')}`);
  const result = await wait({ timeoutMs: flags.timeout ?? TIMEOUT_MS, askSubscribers, onProgress });
  progress.clear();
  return result;
}

/** Gives the exit code. `subject` is what was to stop, as a sentence starts with it. */
export function reportWait(wait: WaitResult, name: string, subject: string, flags: WaitFlags): number {
  for (const id of wait.presumedDead)
    warn(`Warning: ${id} is silent and has no connection to nsqd, so it is taken to be gone.`);
  for (const warning of wait.warnings) warn(`Warning: ${warning}`);
  if (!wait.still) {
    warn(`${subject} is not known to have stopped:`);
    for (const obstacle of wait.waitingFor) warn(`  ${obstacle}`);
    return 1;
  }
  const count = wait.confirmed.length;
  // After a misspelt name, a script must not go on while the real reader runs.
  if (count === 0) {
    warn(`No instance has confirmed, since none has "${name}".`);
    return EXIT_UNCONFIRMED;
  }
  if (!flags.json) say(`${subject} has stopped on ${count} instance${count === 1 ? '' : 's'}.`);
  return 0;
}
