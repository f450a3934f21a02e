import type { z } from 'zod';

/** Stands for the value of a key of another type. */
export const NOT_A_STRING = '(not a string)';

/** Undefined for anything that is not JSON of that shape. Fields that a later release adds are kept. */
export function parseStored<Value>(json: string | null, schema: z.ZodType): Value | undefined {
  try {
    const value: unknown = JSON.parse(json ?? '');
    return schema.safeParse(value).success ? (value as Value) : undefined;
  } catch {
    return undefined;
  }
}
