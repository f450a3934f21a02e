// What `backfill` and `dead replay` share about `--again`, which takes their messages past `@Dedupe`.
import type { Command } from 'commander';
import { invalidOption, messageOf } from '../../errors.js';
import type { PaceOptions } from '../../operations/dead-letters/replay/replay-topic.js';
import type { RedisFlags } from './command.js';
import { withFleet } from './fleet.js';
import { warn } from './output.js';

export interface AgainFlags extends RedisFlags {
  again?: boolean;
}

interface Instance {
  id: string;
  features: string[];
}

const MAX_NAMED = 5;

export function addAgainFlag(command: Command): Command {
  return command.option('--again', 'run these messages even if @Dedupe has seen them; needs Redis');
}

/**
 * Refuses `--again` unless every instance obeys it, and warns of its absence if the reader dedupes. Gives the
 * options for the replay. `warnIfUnknown` also warns when there is no telling whether the reader dedupes.
 */
export async function prepareAgain(
  reader: string,
  flags: AgainFlags,
  { warnIfUnknown = false } = {},
): Promise<Pick<PaceOptions, 'again' | 'confirm'>> {
  if (!flags.again) {
    const instances = await instancesOf(reader, flags).catch((): Instance[] => []);
    requireReplayTopic(reader, instances);
    const effect =
      'it will skip each message whose key it has finished before. Add --again to run those too.';
    if (instances.some(({ features }) => features.includes('dedupe'))) {
      warn(`Warning: ${reader} dedupes, so ${effect}`);
    } else if (warnIfUnknown && (instances.length === 0 || !instances.every(obeys))) {
      warn(`Warning: Redis does not say whether ${reader} dedupes. If it does, ${effect}`);
    }
    return {};
  }
  const instances = await instancesOf(reader, flags).catch((error: unknown) => {
    throw invalidOption(`--again needs Redis, to see that every instance obeys it. ${messageOf(error)}`);
  });
  if (instances.length === 0) {
    throw invalidOption(
      `No instance of ${reader} reports to this Redis, so none is known to obey --again. ` +
        'Start the reader, or check --redis and --key-prefix.',
    );
  }
  requireReplayTopic(reader, instances);
  requireObeying(instances, 'Nothing was sent:');
  // A rollback may come at any time. A Redis that is away says nothing about one, and stops nothing.
  const confirm = async (): Promise<void> =>
    requireObeying(await instancesOf(reader, flags).catch((): Instance[] => []), 'Since the start,');
  return { again: true, confirm };
}

function obeys({ features }: Instance): boolean {
  return features.includes('again');
}

export function requireReplayTopic(reader: string, instances: Instance[]): void {
  if (instances.length === 0 || instances.some((one) => !obeys(one) || one.features.includes('replay')))
    return;
  throw invalidOption(
    `${reader} keeps no dead letters, so it reads no replay topic. Give its @Handler whenUnrouted: 'deadLetter'.`,
  );
}

function requireObeying(instances: Instance[], opening: string): void {
  const old = instances.filter((instance) => !obeys(instance)).map(({ id }) => id);
  if (old.length === 0) return;
  const more = old.length > MAX_NAMED ? ` and ${old.length - MAX_NAMED} more` : '';
  throw invalidOption(
    `${opening} ${old.slice(0, MAX_NAMED).join(', ')}${more} ${old.length > 1 ? 'run' : 'runs'} a release ` +
      'of queuereader that is too old to obey --again. Upgrade or stop every such instance first.',
  );
}

/** Silent instances count, since one that is cut off from Redis still takes messages. */
async function instancesOf(reader: string, flags: RedisFlags): Promise<Instance[]> {
  const found: Instance[] = [];
  await withFleet(flags, async (fleet) => {
    for (const { id, readers } of await fleet.instances()) {
      const status: { id: string; features?: string[] } | undefined = readers.find(
        (one) => one.id === reader,
      );
      if (status) found.push({ id, features: status.features ?? [] });
    }
    return 0;
  });
  return found;
}
