// `disable --key` and `enable --key`.
import { Option } from 'commander';
import { formatDuration } from '../../formats/duration.js';
import { nameKeys } from '../../operations/fleet/fair-keys.js';
import type { Fleet } from '../../operations/fleet/fleet.js';
import { describeKeyToggle } from '../../operations/fleet/readers.js';
import { EXIT_UNCONFIRMED, warnOfDisobeying, warnOfReach } from './fleet.js';
import { type ActorFlags, actorOf } from './history.js';
import { printJson, say, warn } from './output.js';
import { reportWait, waitAsTold, type WaitFlags } from './wait.js';

interface Flags extends ActorFlags {
  json?: boolean;
}

/** A key may hold a comma, so the flag is repeated rather than split. */
export function keyOption(): Option {
  return new Option('--key <key>', 'only this key of a reader with @Fair; repeats').argParser(
    (key, before: string[] = []) => [...before, key],
  );
}

export async function disableKeys(
  fleet: Fleet,
  name: string,
  keys: string[],
  flags: Flags & WaitFlags & { for?: number; replace?: boolean },
): Promise<number> {
  const options = { forMs: flags.for, replace: flags.replace, ...actorOf(flags) };
  const disabled = await fleet.disableKeys(name, keys, options);
  const { kept, replaced, disobeying } = disabled;
  const set = disabled.keys.filter((key) => !kept.some((each) => each.key === key));
  const span = flags.for ? `for ${formatDuration(flags.for)}` : 'until enabled';
  if (!flags.json && set.length > 0) say(`Disabled ${nameKeys(set)} of ${name} ${span}. Other keys go on.`);
  for (const toggle of replaced) warn(`This replaces: ${describeKeyToggle(toggle)}`);
  for (const toggle of kept)
    warn(`This lasts longer, and stays unless you pass --replace: ${describeKeyToggle(toggle)}`);
  warnOfReach(disabled);
  warnOfDisobeying(disobeying, 'it goes on handling every key');

  const wait = await waitAsTold(flags, (options) => fleet.waitUntilKeysStopped(disabled, options));
  if (flags.json) printJson({ ...disabled, wait });
  if (wait) return reportWait(wait, name, `Work for ${nameKeys(disabled.keys)} of ${name}`, flags);
  return disobeying.length > 0 ? EXIT_UNCONFIRMED : 0;
}

export async function enableKeys(fleet: Fleet, name: string, keys: string[], flags: Flags): Promise<number> {
  const result = await fleet.enableKeys(name, keys, actorOf(flags));
  const { enabled, unchanged, stillDisabled } = result;
  if (flags.json) printJson(result);
  else {
    if (enabled.length > 0) say(`Enabled ${nameKeys(enabled)} of ${name}.`);
    if (unchanged.length > 0) say(`${name} did not have ${nameKeys(unchanged)} disabled.`);
  }
  warnOfReach(result);
  warnOfDisabledKeys(name, stillDisabled);
  return 0;
}

export function warnOfDisabledKeys(name: string, keys: string[]): void {
  if (keys.length > 0) warn(`${name} still has ${nameKeys(keys)} disabled. Enable each with --key.`);
}
