// Variables and ConfigService give every value as text, whatever type the program claims for it.
import type { z } from 'zod';
import { checkOptions } from '../check-options.js';

/** Without "010", which some read as octal, and "1.000", which some write for a thousand. */
const NUMBER = /^(?![1-9]\d{0,2}\.\d{3}$)-?(?:0|[1-9]\d{0,14})(?:\.\d+)?$/;
const BOOLEAN = /^(?:true|false)$/i;

type Path = readonly PropertyKey[];
type Fields = Record<PropertyKey, unknown>;

/** As `checkOptions`, but where text is refused, `'50'` is taken for 50, and `'false'` for false. */
export function checkSettings<Schema extends z.ZodType>(
  owner: string,
  schema: Schema,
  options: unknown,
): z.output<Schema> {
  const result = schema.safeParse(options);
  if (result.success) return result.data;
  let read = options;
  for (const issue of result.error.issues) {
    const value = fromText(issue.path.reduce((at, key) => (at as Fields | undefined)?.[key], options));
    if (value === undefined) continue;
    const tried = withValue(read, issue.path, value);
    const isWanted = issue.code === 'invalid_type' && issue.expected === typeof value;
    // An option that takes only text keeps it, so that its error is about that text.
    if (isWanted || !failsAt(schema, tried, issue.path)) read = tried;
  }
  return checkOptions(owner, schema, read);
}

function fromText(value: unknown): number | boolean | undefined {
  const text = typeof value === 'string' ? value.trim() : '';
  if (NUMBER.test(text)) return Number(text);
  return BOOLEAN.test(text) ? text.toLowerCase() === 'true' : undefined;
}

function failsAt(schema: z.ZodType, options: unknown, path: Path): boolean {
  return schema.safeParse(options).error?.issues.some((issue) => issue.path.join() === path.join()) ?? false;
}

/** A copy: the options are the user's own. */
function withValue(holder: unknown, [key, ...rest]: Path, value: unknown): unknown {
  if (key === undefined) return value;
  const fields = holder as Fields;
  return Object.assign(Array.isArray(holder) ? [] : {}, fields, {
    [key]: withValue(fields[key], rest, value),
  });
}
