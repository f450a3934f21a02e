import { z } from 'zod';
import { checkOptions } from '../../check-options.js';
import { parseAddress, parseHostPort } from '../../formats/address.js';
import { flag, flagsOf } from '../../formats/flags.js';
import { LOG_LEVELS, Logger, type LogLevel, type LogOptions } from './log.js';
import { versionLine } from './version.js';

const sharedFlags = {
  logLevel: flag.choice('The least severe messages to log', LOG_LEVELS, 'info', {
    shown: (level: LogLevel) => LOG_LEVELS.indexOf(level) + 1,
  }),
  verbose: flag.boolean('Obsolete', false, { ignored: 'use --log-level=debug' }),
  allowHost: flag.list('A name by which HTTP on loopback may also be reached, as through a proxy'),
};

/** The options of every daemon. Spread them into its schema. */
export function daemonFlags(name: string): typeof sharedFlags & { logPrefix: z.ZodDefault<z.ZodString> } {
  return { ...sharedFlags, logPrefix: flag.text('What each log line starts with', `[${name}] `) };
}

/** Where to listen: `host:port` or a Unix socket. With `optional`, an empty value means nowhere. */
export function listenFlag(
  help: string,
  fallback: string,
  { optional = false } = {},
): z.ZodDefault<z.ZodString> {
  const schema = z
    .string()
    .refine(
      (text) => (optional && text === '') || parseAddress(text) !== undefined,
      `which is not an address. Write host:port, as in ${fallback}, or the path of a Unix socket, as in ./name.sock.`,
    );
  return flag.custom(schema.default(fallback), { kind: 'text', help, fallback });
}

/** The address of a peer. */
export const hostPortSchema = z
  .string()
  .refine((text) => parseHostPort(text) !== undefined, 'which is not an address. Write host:port.');

/** The first step of starting a daemon: checks its options, opens its log and warns of flags with no effect. */
export function configure<Schema extends z.ZodObject & z.ZodType<LogOptions>>(
  name: string,
  schema: Schema,
  given: z.input<Schema>,
): { options: z.output<Schema>; log: Logger } {
  const options = checkOptions(name, schema, given);
  const log = new Logger(options);
  log.info(versionLine(name));
  for (const { option, name, ignored } of flagsOf(schema)) {
    const value = (given as Record<string, unknown>)[option];
    if (ignored && [value].flat().some(Boolean)) log.warn(`--${name} has no effect: ${ignored}`);
  }
  return { options, log };
}
