import { describeToggle } from '../../operations/fleet/fleet.js';
import { formatDuration } from '../../formats/duration.js';
import {
  addJsonFlag,
  addRedisFlags,
  createCommand,
  parseDurationFlag,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { EXIT_UNCONFIRMED, warnOfDisobeying, warnOfReach, withFleet } from '../operating/fleet.js';
import { type ActorFlags, actorOf, addActorFlags } from '../operating/history.js';
import { enableKeys, keyOption, warnOfDisabledKeys } from '../operating/keys.js';
import { printJson, say, warn } from '../operating/output.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'enable',
    'Switch a reader, a service or one key on again, on every instance.',
  )
    .argument('<name>', "a reader's topic/channel, or a service's name")
    .addOption(keyOption().conflicts('ramp'))
    .option(
      '--ramp <duration>',
      'rise from one message a second to full speed over this time',
      parseDurationFlag,
    );
  addJsonFlag(addRedisFlags(addActorFlags(command)));

  return runCommand(command, args, () => {
    const flags = command.opts<RedisFlags & ActorFlags & { key?: string[]; ramp?: number; json?: boolean }>();
    return withFleet(flags, async (fleet) => {
      if (flags.key) return enableKeys(fleet, command.args[0]!, flags.key, flags);
      const enabled = await fleet.enable(command.args[0]!, { ...actorOf(flags), rampMs: flags.ramp });
      const { name, deleted, stillDisabled, lifted, disobeying } = enabled;
      const blocked = stillDisabled.some(({ reader }) => reader === name);
      if (flags.json) printJson(enabled);
      else if (deleted.length === 0) say(`${name} had no key of its own to delete.`);
      else
        say(blocked ? `Deleted ${deleted.join(', ')}.` : `Enabled ${name} (deleted ${deleted.join(', ')}).`);
      if (lifted && !flags.json) say('Lifted the hold of a slowDown.');
      if (flags.ramp && !flags.json)
        say(`It ramps up from one message a second, over the next ${formatDuration(flags.ramp)}.`);
      warnOfReach(enabled);
      warnOfDisobeying(disobeying, 'it runs at full speed');
      for (const { reader, by } of stillDisabled) {
        warn(`${reader} is still disabled by the key ${by.key}${by.name ? ` (${describeToggle(by)})` : ''}.`);
      }
      const keys = name.includes('/') ? await fleet.disabledKeys(name).catch(() => []) : [];
      warnOfDisabledKeys(
        name,
        keys.map(({ key }) => key),
      );
      return blocked || disobeying.length > 0 ? EXIT_UNCONFIRMED : 0;
    });
  });
}
