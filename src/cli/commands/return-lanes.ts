import { invalidOption } from '../../errors.js';
import { nameKeys } from '../../operations/fleet/fair-keys.js';
import { type Returned, returnLanes } from '../../operations/lanes/return-lanes.js';
import { historyDetail } from '../../operations/report.js';
import { requireReplayTopic } from '../operating/again.js';
import { openCluster } from '../operating/cluster.js';
import {
  addJsonFlag,
  addNsqFlags,
  addRedisFlags,
  createCommand,
  nsqAddresses,
  type NsqFlags,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { number } from '../operating/dead/task.js';
import { withFleet } from '../operating/fleet.js';
import { type ActorFlags, addActorFlags, recordAct } from '../operating/history.js';
import { nsqAccess } from '../operating/nsq-access.js';
import { printJson, Progress, say, warn } from '../operating/output.js';

type Flags = NsqFlags & RedisFlags & ActorFlags & { json?: boolean; force?: boolean };

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'return-lanes',
    "Give the messages in a reader's lanes back to it, as replays.",
  )
    .argument('<reader>', 'topic/channel')
    .option('--force', 'also while an instance has @Fair, or a key is disabled');
  addJsonFlag(addRedisFlags(addNsqFlags(addActorFlags(command))));
  return runCommand(command, args, () => returnAll(command.args[0]!, command.opts<Flags>()));
}

async function returnAll(name: string, flags: Flags): Promise<number> {
  const addresses = nsqAddresses(flags);
  if (!addresses)
    throw invalidOption('No NSQ is named. Pass --lookupd-http-address, or set NSQLOOKUPD_HTTP_ADDRESSES.');
  await checkReader(name, flags);
  const nsq = await nsqAccess(flags);
  const [progress, stop] = [new Progress(), new AbortController()];
  const abort = (): void => stop.abort();
  process.once('SIGINT', abort).once('SIGTERM', abort);
  const { value, failures } = await returnLanes(openCluster({ ...addresses, ...nsq }, flags), name, {
    nsq,
    signal: stop.signal,
    onProgress: (returned) => progress.show(`Returned ${number(returned)}`),
  });
  progress.clear();

  const count = `${number(value.returned)} message${value.returned === 1 ? '' : 's'}`;
  if (flags.json) printJson({ name, ...value, failures });
  else say(`Returned ${count} from the lanes of ${name} to its replay topic.`);
  for (const { address, message } of failures) warn(`Incomplete: ${address} ${message.replace(/\.$/, '')}.`);
  describeLeft(value).forEach(warn);
  if (value.returned > 0)
    await recordAct(flags, { action: 'return-lanes', name, detail: historyDetail(failures, count) });
  return failures.length + value.left > 0 ? 1 : 0;
}

/** Without Redis there is no telling, and the messages are as safe in the replay topic as in a lane. */
async function checkReader(name: string, flags: Flags): Promise<void> {
  let reasons: string[] = [];
  let instances: { id: string; features: string[] }[] = [];
  await withFleet(flags, async (fleet) => {
    const live = (await fleet.instances()).flatMap(({ id, silent, readers }) =>
      readers.flatMap(({ id: reader, features = [], fair }) =>
        reader === name && !silent ? { id, features, fair } : [],
      ),
    );
    const keys = (await fleet.disabledKeys(name)).map(({ key }) => key);
    instances = live;
    reasons = [
      ...(live.some(({ fair }) => fair) ? ['An instance has @Fair, and reads the lanes itself.'] : []),
      ...(keys.length > 0
        ? [`Without @Fair, the messages of ${nameKeys(keys)} would run, although disabled.`]
        : []),
    ];
    return 0;
  }).catch(() => warn('Warning: Redis does not say whether an instance has @Fair, or a key is disabled.'));
  requireReplayTopic(name, instances);
  if (reasons.length > 0 && !flags.force)
    throw invalidOption(`${reasons.join(' ')} Nothing was returned. Pass --force to do it all the same.`);
}

function describeLeft({ damaged, deferred, left }: Returned): string[] {
  const others = left - damaged - deferred;
  return [
    damaged > 0 && `Kept in the lanes, with a damaged or newer header: ${number(damaged)}.`,
    deferred > 0 && `Retries that are not due yet: ${number(deferred)}. Run this again later, for those.`,
    others > 0 && `Still in the lanes: ${number(others)}. Run this again.`,
  ].filter((line) => line !== false);
}
