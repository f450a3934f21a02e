import type { z } from 'zod';

/** Undefined for anything that is not JSON of that shape. Fields that a later release adds are kept. */
export function parseStored<Value>(json: string | null, schema: z.ZodType): Value | undefined {
  try {
    const value: unknown = JSON.parse(json ?? '');
    return schema.safeParse(value).success ? (value as Value) : undefined;
  } catch {
    return undefined;
  }
}
