import { Option } from 'commander';
import type { Fleet } from '../../operations/fleet/fleet.js';
import { retireNode, retireReaders, setScalesToZero } from '../../operations/roster/retire.js';
import {
  addJsonFlag,
  addRedisFlags,
  createCommand,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { withFleet } from '../operating/fleet.js';
import { type ActorFlags, actorOf, addActorFlags } from '../operating/history.js';
import { printJson, say } from '../operating/output.js';

interface Flags extends RedisFlags, ActorFlags {
  node?: boolean;
  scalesToZero?: boolean;
  json?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = createCommand('retire', 'Say that a reader, a service or a node is gone on purpose.')
    .argument('<name>', "a reader's topic/channel, a service's name, or with --node an nsqd's address")
    .addOption(new Option('--node', 'the name is the address of an nsqd').conflicts('scalesToZero'))
    .option('--scales-to-zero', 'keep it, and accept from now on that it has no instance at times')
    .option('--no-scales-to-zero', 'take that back');
  addJsonFlag(addRedisFlags(addActorFlags(command)));

  return runCommand(command, args, () => {
    const [flags, name] = [command.opts<Flags>(), command.args[0]!];
    return withFleet(flags, async (fleet) => {
      const { line, ...result } = await retire(fleet, name, flags);
      if (flags.json) printJson({ name, ...result });
      else say(line);
      return 0;
    });
  });
}

async function retire(fleet: Fleet, name: string, flags: Flags) {
  const { node, scalesToZero } = flags;
  if (node) {
    await retireNode(fleet, name, actorOf(flags));
    return { retired: [name], line: `Retired the node ${name}. It counts again once nsqlookupd lists it.` };
  }
  if (scalesToZero !== undefined) {
    await setScalesToZero(fleet, name, scalesToZero, actorOf(flags));
    return {
      scalesToZero,
      line: `It is ${scalesToZero ? 'no longer' : 'again'} a finding when ${name} has no instance.`,
    };
  }
  const retired = await retireReaders(fleet, name, actorOf(flags));
  return {
    retired,
    line: `Retired ${retired.join(', ')}. Channels stay in nsqd, and fill until they are deleted.`,
  };
}
