import { invalidOption } from '../../errors.js';
import { act } from '../../operations/actions.js';
import { describeFailures, historyDetail } from '../../operations/report.js';
import { isValidName } from '../../protocol/names.js';
import { openCluster } from './cluster.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  nsqAddresses,
  type NsqFlags,
  type RedisFlags,
  runCommand,
} from './command.js';
import { type ActorFlags, addActorFlags, recordAct } from './history.js';
import { nsqAccess } from './nsq-access.js';
import { printJson, say, warn } from './output.js';

type Flags = NsqFlags & RedisFlags & ActorFlags & { json?: boolean };

export function runPause(action: 'pause' | 'unpause', description: string, args: string[]): Promise<number> {
  const command = createCommand(action, description).argument('<reader>', 'topic/channel');
  addJsonFlag(addRedisFlags(addNsqFlags(addActorFlags(command))));

  return runCommand(command, args, async () => {
    const [flags, name] = [command.opts<Flags>(), command.args[0]!];
    const [topic = '', channel = '', ...rest] = name.split('/');
    if (!isValidName(topic) || !isValidName(channel) || rest.length > 0) {
      command.error("error: that is not a reader's id. Write topic/channel, as in clicks/count.");
    }
    const addresses = nsqAddresses(flags);
    if (!addresses) {
      throw invalidOption('No NSQ is named. Pass --lookupd-http-address, or set NSQLOOKUPD_HTTP_ADDRESSES.');
    }
    const cluster = openCluster({ ...addresses, ...(await nsqAccess(flags)) }, flags);
    const { value: nodes, failures } = await act(cluster, action, { topic, channel });
    if (nodes + failures.length === 0) {
      throw invalidOption(`No nsqd has the channel ${name}. Check the name and the NSQ addresses.`);
    }
    const done = action === 'pause' ? 'Paused' : 'Unpaused';
    if (flags.json) printJson({ name, nodes, failures });
    else say(`${done} ${name}, its lanes and its replays on ${nodes} node${nodes === 1 ? '' : 's'}.`);
    if (failures.length > 0)
      warn(
        `Not ${done.toLowerCase()} everywhere: ${describeFailures(failures)}. Run this again when that is mended.`,
      );
    if (nodes > 0) await recordAct(flags, { action, name, detail: historyDetail(failures) });
    return failures.length > 0 ? 1 : 0;
  });
}
