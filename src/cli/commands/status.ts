import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from '../../operations/cluster.js';
import { Observer } from '../../operations/diagnosis/observer.js';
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
import { withFleet } from '../operating/fleet.js';
import { nsqAccess } from '../operating/nsq-access.js';
import { printJson, warn } from '../operating/output.js';
import { type Status, statusOf } from '../operating/status.js';
import { formatStatus } from '../operating/status-table.js';

const WATCH_MS = 1000;
/** Between two readings. */
const TREND_MS = 2000;
const NSQ_TIMEOUT_MS = 2000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

interface Flags extends RedisFlags, NsqFlags {
  watch?: boolean;
  instances?: boolean;
  json?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = createCommand('status', 'Show each reader, and what is wrong.')
    .argument('[name]', 'only this reader (topic/channel) or service')
    .option('--instances', 'a row for each instance')
    .option('--watch', 'again each second, until interrupted');
  addJsonFlag(addNsqFlags(addRedisFlags(command)));

  return runCommand(command, args, async () => {
    const [flags, [name]] = [command.opts<Flags>(), command.args];
    const addresses = nsqAddresses(flags);
    const options = addresses && {
      ...addresses,
      ...(await nsqAccess(flags)),
      requestTimeout: NSQ_TIMEOUT_MS,
    };
    return withFleet(flags, async (fleet) => {
      const cluster = options && new Cluster({ ...options, nodeStore: fleet });
      const observer = new Observer(cluster, fleet);
      const read = async () => statusOf(await observer.read(), name);
      if (flags.watch) return watch(read, flags);
      let status = await read();
      if (needsTwoReadings(status)) {
        await sleep(TREND_MS);
        status = await read();
      }
      print(status, flags);
      if (status.error !== undefined) warn(`queuereader: ${status.error}`);
      return status.error !== undefined ||
        (name !== undefined && status.readers.length + status.outboxes.length === 0)
        ? 1
        : 0;
    });
  });
}

/** To tell where a backlog is heading, the recent outcomes of an earlier release, and whether silence lasts. */
function needsTwoReadings({ readers, channels, findings }: Status): boolean {
  return (
    findings.some(({ cause }) => cause === 'silent' || cause === 'redisBack') ||
    [...readers, ...channels].some(({ depth }) => depth) ||
    readers.some(({ instances }) => instances.some(({ silent, outcomes }) => !silent && !outcomes))
  );
}

function print(status: Status, flags: Flags): void {
  if (flags.json) printJson(status);
  else console.log(formatStatus(status, { instances: flags.instances }));
  status.warnings.forEach(warn);
}

/** Outlasts outages. Ends on a signal, or when nothing reads its output. */
async function watch(read: () => Promise<Status>, flags: Flags): Promise<number> {
  const stop = new AbortController();
  const abort = () => stop.abort();
  process.once('SIGINT', abort).once('SIGTERM', abort).stdout.once('error', abort);
  while (!stop.signal.aborted) {
    const status = await read();
    if (!flags.json)
      process.stdout.write(`${process.stdout.isTTY ? CLEAR_SCREEN : '\n'}${new Date().toISOString()}\n`);
    print(status, flags);
    await sleep(WATCH_MS, undefined, { signal: stop.signal }).catch(() => {});
  }
  return 0;
}
