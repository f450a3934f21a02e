import { describeToggle, type Fleet } from '../../operations/fleet/fleet.js';
import type { DisablePlan } from '../../operations/fleet/switch.js';
import { invalidOption } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  parseDurationFlag,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { warnOfReach, withFleet } from '../operating/fleet.js';
import { type ActorFlags, actorOf, addActorFlags } from '../operating/history.js';
import { disableKeys, keyOption } from '../operating/keys.js';
import { printJson, say, warn } from '../operating/output.js';
import { agrees } from '../operating/question.js';
import { reportWait, waitAsTold, type WaitFlags } from '../operating/wait.js';

interface Flags extends RedisFlags, WaitFlags, ActorFlags {
  key?: string[];
  for?: number;
  replace?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = createCommand('disable', 'Switch a reader, a service or one key off, on every instance.')
    .argument('<name>', "a reader's topic/channel, or a service's name")
    .addOption(keyOption())
    .option('--for <duration>', 'enable it again after this long, as in 10m', parseDurationFlag)
    .option('--replace', "with --for: also if that shortens someone else's disable")
    .option('--wait', 'return once every instance has confirmed that no handler call runs')
    .option('--timeout <duration>', 'the longest to --wait (default: 90s)', parseDurationFlag);
  addJsonFlag(addNsqFlags(addRedisFlags(addActorFlags(command))));

  return runCommand(command, args, () => {
    const flags = command.opts<Flags>();
    if (flags.timeout && !flags.wait)
      command.error('error: --timeout limits --wait. Add --wait, or use --for.');
    const name = command.args[0]!;
    return withFleet(flags, (fleet) =>
      flags.key ? disableKeys(fleet, name, flags.key, flags) : disable(fleet, name, flags),
    );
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

  const wait = await waitAsTold(flags, (options) => fleet.waitUntilStopped(disabled, options));
  if (flags.json) printJson({ ...disabled, wait });
  return wait ? reportWait(wait, name, name, flags) : 0;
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
