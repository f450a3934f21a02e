import { describeToggle, type Disabled, type Fleet, type WaitResult } from '../../operations/fleet/fleet.js';
import type { DisablePlan } from '../../operations/fleet/switch.js';
import { invalidOption } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { askSubscribersOf } from '../../operations/fleet/ask-subscribers.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  nsqAddresses,
  type NsqFlags,
  parseDurationFlag,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { EXIT_UNCONFIRMED, warnOfReach, withFleet } from '../operating/fleet.js';
import { type ActorFlags, actorOf, addActorFlags } from '../operating/history.js';
import { nsqAccess } from '../operating/nsq-access.js';
import { printJson, Progress, say, warn } from '../operating/output.js';
import { agrees } from '../operating/question.js';

/** Outlasts a handler's default timeout, and the connections of an instance whose machine has died. */
const TIMEOUT_MS = 90_000;
const NSQ_TIMEOUT_MS = 2000;

interface Flags extends RedisFlags, NsqFlags, ActorFlags {
  for?: number;
  replace?: boolean;
  wait?: boolean;
  timeout?: number;
  json?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = createCommand('disable', 'Switch a reader or a service off, on every instance.')
    .argument('<name>', "a reader's topic/channel, or a service's name")
    .option('--for <duration>', 'enable it again after this long, as in 10m', parseDurationFlag)
    .option('--replace', "with --for: also if that shortens someone else's disable")
    .option('--wait', 'return once every instance has confirmed that no handler call runs')
    .option('--timeout <duration>', 'the longest to --wait (default: 90s)', parseDurationFlag);
  addJsonFlag(addNsqFlags(addRedisFlags(addActorFlags(command))));

  return runCommand(command, args, () => {
    const flags = command.opts<Flags>();
    if (flags.timeout && !flags.wait)
      command.error('error: --timeout limits --wait. Add --wait, or use --for.');
    return withFleet(flags, (fleet) => disable(fleet, command.args[0]!, flags));
  });
}

async function disable(fleet: Fleet, name: string, flags: Flags): Promise<number> {
  const disabled = await fleet.disable(name, {
    forMs: flags.for,
    replace: flags.replace,
    confirm: (plan) => confirmDropping(name, plan),
    ...actorOf(flags),
  });
  if (!flags.json) {
    const asked = flags.for ? `for ${formatDuration(flags.for)}` : 'until it is enabled';
    const span = disabled.kept.length > 0 ? 'for as long as it already was' : asked;
    say(`Disabled ${name} ${span} (key ${disabled.toggles.map(({ key }) => key).join(', ')}).`);
  }
  for (const toggle of disabled.replaced) warn(`This replaces: ${describeToggle(toggle)}`);
  for (const toggle of disabled.kept)
    warn(`This lasts longer, and stays unless you pass --replace: ${describeToggle(toggle)}`);
  warnOfReach(disabled);

  const wait = flags.wait ? await waitUntilStopped(fleet, disabled, flags) : undefined;
  if (flags.json) printJson({ ...disabled, wait });
  if (!wait) return 0;

  for (const id of wait.presumedDead)
    warn(`Warning: ${id} is silent and has no connection to nsqd, so it is taken to be gone.`);
  for (const warning of wait.warnings) warn(`Warning: ${warning}`);
  if (!wait.still) {
    warn(`${name} is not known to have stopped:`);
    for (const obstacle of wait.waitingFor) warn(`  ${obstacle}`);
    return 1;
  }
  const count = wait.confirmed.length;
  // After a misspelt name, a script must not go on while the real reader runs.
  if (count === 0) {
    warn(`No instance has confirmed, since none has "${name}".`);
    return EXIT_UNCONFIRMED;
  }
  if (!flags.json) say(`${name} has stopped on ${count} instance${count === 1 ? '' : 's'}.`);
  return 0;
}

/** Whoever names one reader may not know that another follows its key. A script is warned, and not stopped. */
async function confirmDropping(name: string, { dropping, sharedWith }: DisablePlan): Promise<void> {
  if (dropping.length === 0) return;
  warn(`Warning: while ${name} is disabled, every message of ${dropping.join(' and ')} is dropped for good.`);
  const others = dropping.filter((id) => sharedWith.includes(id));
  if (others.length === 0 || !process.stdin.isTTY) return;
  if (await agrees(`The same key switches ${others.join(' and ')}. Disable all the same?`)) return;
  throw invalidOption('Nothing was disabled. "queuereader pause" stops one channel, and drops nothing.');
}

async function waitUntilStopped(fleet: Fleet, disabled: Disabled, flags: Flags): Promise<WaitResult> {
  const askSubscribers = askSubscribersOf({
    ...nsqAddresses(flags),
    ...(await nsqAccess(flags)),
    requestTimeout: NSQ_TIMEOUT_MS,
  });
  const progress = new Progress();
  const onProgress = ({ confirmed, waitingFor }: WaitResult) =>
    progress.show(`${confirmed.length} confirmed; waiting: ${waitingFor.join('; ')}`);
  const timeoutMs = flags.timeout ?? TIMEOUT_MS;
  const result = await fleet.waitUntilStopped(disabled, { timeoutMs, askSubscribers, onProgress });
  progress.clear();
  return result;
}
