import { z } from 'zod';
import { duration, type Duration } from './duration.js';

/** How an option is written on a command line and in a config file. */
export interface FlagInfo {
  /** What one value is read as. */
  kind: 'text' | 'boolean' | 'integer' | 'number' | 'duration';
  help: string;
  /** The default, as help shows it. */
  fallback?: unknown;
  /** The flag repeats, and its values make a list. */
  repeats?: boolean;
  /** The only words that it takes, in any case. */
  choices?: readonly string[];
  /** What it means when it stands alone. Like a boolean, such a flag takes a value only after `=`. */
  bare?: string;
  /** Its key in a config file and under /config, if that is not its name with underscores. */
  key?: string;
  /** Why it has no effect. It is accepted with one warning. */
  ignored?: string;
  /** It can hold credentials, so /config doesn't show it. */
  secret?: boolean;
  /** What /config shows for a value, if not the value itself. */
  shown?: (value: never) => unknown;
}

type Extras = Omit<FlagInfo, 'kind' | 'help'>;
type Range = { min?: number; max?: number };

export interface Flag extends FlagInfo {
  /** `maxMsgSize` */
  option: string;
  /** `max-msg-size` */
  name: string;
  /** `max_msg_size` */
  key: string;
  schema: z.ZodType;
}

const infos = new WeakMap<z.ZodType, FlagInfo>();

function custom<Schema extends z.ZodType>(schema: Schema, info: FlagInfo): Schema {
  infos.set(schema, info);
  return schema;
}

function inRange(base: z.ZodNumber, { min = 0, max = Infinity }: Range): z.ZodNumber {
  const fix = max === Infinity ? `${min} or more` : `${min} to ${max}`;
  return base.refine((value) => value >= min && value <= max, `which is out of range. Write ${fix}.`);
}

/**
 * The fields of an options schema, each of which is also a flag: `maxMsgSize` is `--max-msg-size`.
 *
 *     z.strictObject({ topic: flag.list('A topic to read'), n: flag.integer('Stop after this many', 0) })
 *
 * Numbers start at 0 unless `min` says otherwise, and durations come out in milliseconds. For any other
 * schema, or one with no default, use `flag.custom`. It must be the last step: a schema derived from a flag is no flag.
 */
export const flag = {
  custom,
  text: (help: string, fallback = '', extras: Extras = {}): z.ZodDefault<z.ZodString> =>
    custom(z.string().default(fallback), { kind: 'text', help, fallback, ...extras }),

  boolean: (help: string, fallback = false, extras: Extras = {}): z.ZodDefault<z.ZodBoolean> =>
    custom(z.boolean().default(fallback), { kind: 'boolean', help, fallback, ...extras }),

  integer: (help: string, fallback: number, extras: Extras & Range = {}): z.ZodDefault<z.ZodNumber> =>
    custom(inRange(z.int(), extras).default(fallback), { kind: 'integer', help, fallback, ...extras }),

  number: (help: string, fallback: number, extras: Extras & Range = {}): z.ZodDefault<z.ZodNumber> =>
    custom(inRange(z.number(), extras).default(fallback), { kind: 'number', help, fallback, ...extras }),

  duration: (
    help: string,
    fallback: string,
    extras: Extras & Range = {},
  ): z.ZodPrefault<z.ZodType<number, Duration>> =>
    custom(duration(extras).prefault(fallback), { kind: 'duration', help, fallback, ...extras }),

  choice: <const Word extends string>(
    help: string,
    choices: readonly Word[],
    fallback: NoInfer<Word>,
    extras: Extras = {},
  ): z.ZodPrefault<z.ZodType<Word, Word>> => {
    const words = z.enum(choices, `which is not one of: ${choices.filter(Boolean).join(', ')}.`);
    const schema = (words as z.ZodType as z.ZodType<Word, Word>).prefault(fallback as never);
    return custom(schema, { kind: 'text', help, fallback, choices, ...extras });
  },

  list: (
    help: string,
    item: z.ZodType<string, string> = z.string(),
    extras: Extras = {},
  ): z.ZodDefault<z.ZodArray<z.ZodType<string, string>>> =>
    custom(
      z.array(item).default(() => []),
      { kind: 'text', help, repeats: true, ...extras },
    ),
};

/** The flags of an options schema. A field that was not made with `flag` is for programs only. */
export function flagsOf(schema: z.ZodObject): Flag[] {
  return Object.entries<z.ZodType>(schema.shape).flatMap(([option, field]) => {
    const info = infos.get(field);
    if (!info) return [];
    const name = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    return { ...info, option, name, key: info.key ?? name.replaceAll('-', '_'), schema: field };
  });
}
