import { z } from 'zod';
import { checkOptions, nearest } from '../check-options.js';
import { invalidOption } from '../errors.js';
import { splitList } from '../formats/address.js';
import type { Flag } from '../formats/flags.js';
import { BACKSLASH_FIX, readTomlFile } from '../server/daemon/files.js';
import { expected, readValue } from './go-flags.js';

/** The options in a daemon's flat TOML file, by option name. Unknown keys are passed over with a warning. */
export async function readConfigFile(
  path: string,
  flags: Flag[],
): Promise<{ given: Record<string, unknown>; warnings: string[] }> {
  const given: Record<string, unknown> = {};
  const warnings: string[] = [];
  for (const [key, written] of Object.entries(await readTomlFile(path, 'the config file'))) {
    const flag = flags.find((candidate) => candidate.key === key);
    if (!flag) {
      warnings.push(`${path}: the key "${key}" is not known, and is ignored.${suggestion(key, flags)}`);
      continue;
    }
    const value = flag.repeats
      ? itemsOf(written).map((item) => read(flag, item, path))
      : read(flag, written, path);
    checkOptions(`${path}:`, z.object({ [key]: flag.schema }), { [key]: value });
    given[flag.option] = value;
  }
  return { given, warnings };
}

function itemsOf(written: unknown): unknown[] {
  return typeof written === 'string' ? splitList(written) : [written].flat();
}

function read(flag: Flag, written: unknown, path: string): unknown {
  if (flag.kind === 'duration' && /^\d+$/.test(String(written))) return Number(written);
  // "C:\nsq\temp" is valid TOML, with a line break and a tab in it.
  if (typeof written === 'string' && flag.option !== 'logPrefix' && /\p{Cc}/u.test(written)) {
    throw invalidOption(`${path}: ${flag.key} has a control character in it. ${BACKSLASH_FIX}`);
  }
  const isScalar = ['string', 'number', 'boolean'].includes(typeof written);
  const value = isScalar ? readValue(flag, String(written)) : undefined;
  if (value !== undefined) return value;
  const shown = isScalar ? JSON.stringify(written).slice(0, 200) : 'not a single value';
  throw invalidOption(`${path}: ${flag.key} is ${shown}. Write ${expected(flag)}.`);
}

function suggestion(key: string, flags: Flag[]): string {
  const keys = flags.map((flag) => flag.key);
  const guess = flags.find((flag) => flag.name === key.replaceAll('_', '-'))?.key ?? nearest(key, keys);
  return guess ? ` Did you mean "${guess}"?` : '';
}
