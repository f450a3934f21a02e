import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import { flagsOf, type Flag } from '../formats/flags.js';
import { printable } from '../formats/text.js';
import { parseFlags, UsageError } from './go-flags.js';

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
    const dashes = flag.name.length === 1 ? '-' : '--';
    return `  ${dashes}${flag.name}${written}\n      ${flag.help}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
  });
  const flagLines = [...entries, '  --version\n      Print the version'].join('\n');
  return `Usage: queuereader ${command.name} [flags]\n\n${command.summary}\n\n${flagLines}`;
}
