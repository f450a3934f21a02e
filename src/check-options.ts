import { inspect } from 'node:util';
import { closest, distance } from 'fastest-levenshtein';
import type { z } from 'zod';
import { invalidOption } from './errors.js';
import { withoutCredentials } from './formats/address.js';

// Values under these names can hold credentials, so an error never repeats them.
const SECRET = /secret|password|passphrase|^pfx$|^tls$|^redis$/i;

/**
 * Parses options, or throws an error that names their owner, the option, the value and the fix:
 * `<owner> <option> is <value>, <message>`. So write a schema's own messages as "which is not ...".
 */
export function checkOptions<Schema extends z.ZodType>(
  owner: string,
  schema: Schema,
  options: unknown,
): z.output<Schema> {
  const result = schema.safeParse(options);
  if (result.success) return result.data;
  const lines = result.error.issues.map((issue) => `${owner} ${describe(issue, schema, options)}`);
  throw invalidOption(lines.join('\n'));
}

/** The candidate that `word` is most likely a misspelling of, if any is near. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  if (candidates.length === 0) return undefined;
  const best = closest(word, candidates);
  const edits = distance(word.toLowerCase(), best.toLowerCase());
  const sharesLetter = [...word.toLowerCase()].some((letter) => best.toLowerCase().includes(letter));
  return sharesLetter && edits <= Math.max(2, word.length / 3) ? best : undefined;
}

function describe(issue: z.core.$ZodIssue, schema: z.ZodType, options: unknown): string {
  const path = issue.path.map(String);
  if (issue.code === 'unrecognized_keys') {
    const known = keysAt(schema, path);
    return issue.keys.map((key) => unknownOption([...path, key].join('.'), key, known)).join(' ');
  }
  const name = path.join('.') || 'options';
  const value = path.reduce<unknown>(
    (at, key) => (at as Record<string, unknown> | undefined)?.[key],
    options,
  );
  const fix = issue.message.startsWith('which') ? issue.message : `which is not allowed. ${issue.message}.`;
  if (value === undefined)
    return `${name} is required. ${issue.code === 'custom' ? issue.message : ''}`.trim();
  return `${name} is ${path.some((key) => SECRET.test(key)) ? 'set to a value' : show(value)}, ${fix}`;
}

function unknownOption(name: string, key: string, known: string[]): string {
  const guess = nearest(key, known);
  if (guess) return `has no option "${name}". Did you mean "${guess}"?`;
  return `has no option "${name}". ${known.length > 0 ? `It takes: ${known.join(', ')}.` : 'Remove it.'}`;
}

function keysAt(schema: z.ZodType | undefined, path: string[]): string[] {
  if (!schema) return [];
  type Parts = { shape?: Record<string, z.ZodType> } & Partial<
    Record<'innerType' | 'in' | 'valueType' | 'element', z.ZodType>
  >;
  const parts = schema.def as Parts;
  const [first, ...rest] = path;
  if (parts.shape) return first === undefined ? Object.keys(parts.shape) : keysAt(parts.shape[first], rest);
  const item = parts.valueType ?? parts.element;
  if (item) return keysAt(item, rest);
  return keysAt(parts.innerType ?? parts.in, path);
}

function show(value: unknown): string {
  if (typeof value === 'string')
    return JSON.stringify((/:.*@|:\/\/.*\?/s.test(value) ? withoutCredentials(value) : value).slice(0, 200));
  if (typeof value !== 'object' || value === null) return inspect(value);
  return Array.isArray(value) ? 'a list' : 'an object';
}
