import { z } from 'zod';
import { checkOptions, nearest } from '../check-options.js';
import { parseDuration } from '../formats/duration.js';
import { flagsOf, type Flag } from '../formats/flags.js';
import { printable } from '../formats/text.js';

/** A command whose flags are written as Go's `flag` package reads them. */
export interface GoCommand<Schema extends z.ZodObject> {
  /** As typed after `queuereader`. */
  name: string;
  /** What help says above the flags. */
  summary: string;
  /** The line that `--version` prints. */
  version: string;
  /** Its fields come from `flag` in formats/flags.ts. */
  schema: Schema;
  /** Go programs ignore everything from the first word that is no flag. We warn, or with this, refuse. */
  refuseArguments?: boolean;
}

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

/**
 * Reads the command line and calls `main` with the checked options and with those that were given.
 * Help and the version give 0 and a badly written flag 2. A value that the schema refuses throws.
 */
export async function runWithFlags<Schema extends z.ZodObject>(
  command: GoCommand<Schema>,
  args: string[],
  main: (options: z.output<Schema>, given: Record<string, unknown>) => Promise<number>,
): Promise<number> {
  const flags = flagsOf(command.schema);
  let parsed: ReturnType<typeof parseFlags>;
  try {
    parsed = parseFlags(flags, args);
    if (parsed.rest.length > 0) {
      const stray = `"${parsed.rest[0]?.slice(0, 200)}" is not a flag`;
      const fix = 'A switch takes its value after "=", as in --name=false.';
      if (command.refuseArguments) throw new UsageError(`${stray}. ${fix}`);
      console.error(printable(`${command.name}: ${stray}, so it and all that follows are ignored. ${fix}`));
    }
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    console.error(`${printable(error.message)}\nRun "queuereader ${command.name} --help" for the flags.`);
    return 2;
  }
  if (parsed.asks) {
    console.log(parsed.asks === 'help' ? usage(command, flags) : command.version);
    return 0;
  }
  for (const { option, name, schema } of flags) {
    checkOptions(command.name, z.object({ [`--${name}`]: schema }), { [`--${name}`]: parsed.given[option] });
  }
  return main(checkOptions(command.name, command.schema, parsed.given), parsed.given);
}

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

function usage(command: GoCommand<z.ZodObject>, flags: Flag[]): string {
  const entries = flags.map((flag) => {
    const alone = flag.kind === 'boolean' || flag.bare !== undefined;
    const value = flag.choices?.filter(Boolean).join('|') ?? flag.kind;
    const written = alone ? (flag.choices ? `[=${value}]` : '') : ` <${value}>`;
    const notes = [
      flag.fallback && !flag.ignored ? `default ${JSON.stringify(flag.fallback)}` : '',
      flag.repeats ? 'may be repeated' : '',
      flag.ignored ? `no effect: ${flag.ignored}` : '',
    ].filter(Boolean);
    return `  --${flag.name}${written}\n      ${flag.help}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
  });
  const flagLines = [...entries, '  --version\n      Print the version'].join('\n');
  return `Usage: queuereader ${command.name} [flags]\n\n${command.summary}\n\n${flagLines}`;
}
