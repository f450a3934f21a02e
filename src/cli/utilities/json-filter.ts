import { parseJson, stringifyJson } from '../../formats/json.js';
import { decodeText } from '../../formats/text.js';

export interface JsonFilter {
  requireJsonField: string;
  requireJsonValue: string;
  whitelistJsonField: string[];
}

/** The body to pass on, or undefined if it doesn't match. Throws if it has to be a JSON object and is not. */
export function filterJson(body: Buffer, filter: JsonFilter): Buffer | string | undefined {
  const { requireJsonField: field, requireJsonValue: wanted, whitelistJsonField: kept } = filter;
  if (!field && kept.length === 0) return body;
  const value = parseJson(decodeText(body));
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw new TypeError('it is not an object');
  const fields = value as Record<string, unknown>;
  if (field && !(Object.hasOwn(fields, field) && (wanted === '' || equals(fields[field], wanted))))
    return undefined;
  if (kept.length === 0) return body;
  const keys = [...new Set(kept)].filter((key) => Object.hasOwn(fields, key)).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${stringifyJson(fields[key])}`).join(',')}}`;
}

function equals(value: unknown, wanted: string): boolean {
  if (typeof value === 'number') return wanted.trim() !== '' && value === Number(wanted);
  return (
    (typeof value === 'string' || typeof value === 'bigint' || typeof value === 'boolean') &&
    String(value) === wanted
  );
}
