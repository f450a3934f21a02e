// Reads flags as Go's `flag` package does.
import { nearest } from '../check-options.js';
import { parseDuration } from '../formats/duration.js';
import type { Flag } from '../formats/flags.js';

/** A mistake in how the command line is written: exit code 2. */
export class UsageError extends Error {}

const TRUE = ['1', 't', 'T', 'true', 'TRUE', 'True'];
const FALSE = ['0', 'f', 'F', 'false', 'FALSE', 'False'];
const EXPECTED = {
  boolean: 'true or false',
  integer: 'a whole number',
  number: 'a number',
  duration: 'a duration with its unit, as in 250ms, 30s or 1h30m',
};

/** `given` is by option name. `rest` starts at the first word that is no flag. */
export function parseFlags(
  flags: Flag[],
  args: string[],
): { given: Record<string, unknown>; rest: string[]; asks?: 'help' | 'version' } {
  const given: Record<string, unknown> = {};
  const rest = [...args];
  while (/^-./s.test(rest[0] ?? '')) {
    const word = rest.shift() as string;
    if (word === '--') break;
    const [, name, inline] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    if (name === undefined) throw new UsageError(`bad flag syntax: ${word}`);
    const flag = flags.find((candidate) => candidate.name === name);
    if (!flag) {
      if (name === 'h' || name === 'help') return { given, rest: [], asks: 'help' };
      if (name !== 'version') throw unknownFlag(name, flags);
      if (FALSE.includes(inline ?? '')) continue;
      return { given, rest: [], asks: 'version' };
    }
    const text = inline ?? standalone(flag, rest[0]) ?? rest.shift();
    if (text === undefined) throw new UsageError(`flag needs an argument: -${name}`);
    // Only numbers can be split safely: any other value may hold a comma of its own.
    const values = (flag.repeats && flag.kind === 'number' ? text.split(',') : [text]).map((part) => {
      const value = readValue(flag, part);
      if (value !== undefined) return value;
      throw new UsageError(`invalid value "${part}" for flag -${name}: write ${expected(flag)}.`);
    });
    given[flag.option] = flag.repeats ? [...((given[flag.option] ?? []) as unknown[]), ...values] : values[0];
  }
  return { given, rest };
}

/** One value of a flag, or undefined if the text is not of its kind. */
export function readValue(flag: Flag, text: string): unknown {
  switch (flag.kind) {
    case 'text':
      if (flag.choices === undefined) return text;
      if (text === '') return flag.fallback;
      if (flag.choices.includes('true') && readBoolean(text) !== undefined) return `${readBoolean(text)}`;
      return flag.choices.find((choice) => choice.toLowerCase() === text.toLowerCase());
    case 'boolean':
      return readBoolean(text);
    case 'integer':
      return readInteger(text);
    case 'number':
      return text.trim() !== '' && Number.isFinite(Number(text)) ? Number(text) : undefined;
    case 'duration':
      return parseDuration(text) === undefined ? undefined : text;
  }
}

/** What to write for a flag, for error messages. */
export function expected(flag: Flag): string {
  return flag.kind === 'text' ? (flag.choices?.filter(Boolean).join(', ') ?? 'text') : EXPECTED[flag.kind];
}

function standalone(flag: Flag, next = ''): string | undefined {
  // An obsolete flag that once took a number may still be followed by one.
  if (flag.ignored && flag.bare !== undefined && /^\d+$/.test(next)) return undefined;
  return flag.kind === 'boolean' ? 'true' : flag.bare;
}

function readBoolean(text: string): boolean | undefined {
  return TRUE.includes(text) ? true : FALSE.includes(text) ? false : undefined;
}

/** Go's integer literals: 1_000, 0x10, 0b11, and 0o17 or 017. */
function readInteger(text: string): number | undefined {
  const [, sign, digits] = /^([+-]?)(\d(?:_?[\da-fox])*)$/i.exec(text) ?? [];
  const literal = digits?.replaceAll('_', '').replace(/^0(?=\d)/, '0o') ?? '';
  const value = /^(\d+|0[box].+)$/i.test(literal) ? Number(literal) : NaN;
  return Number.isNaN(value) ? undefined : sign === '-' ? 0 - value : value;
}

function unknownFlag(name: string, flags: Flag[]): UsageError {
  const guess = nearest(
    name,
    flags.map((flag) => flag.name),
  );
  return new UsageError(
    `flag provided but not defined: -${name}${guess ? `. Did you mean --${guess}?` : ''}`,
  );
}
