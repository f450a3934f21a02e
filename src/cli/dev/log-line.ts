import { prettyFactory } from 'pino-pretty';
import { parseJson } from '../../formats/json.js';
import { printable } from '../../formats/text.js';
import { COLORS } from './output.js';

const pretty = prettyFactory({
  colorize: COLORS,
  singleLine: true,
  translateTime: 'SYS:HH:MM:ss',
  ignore: 'pid,hostname,name',
});
const FRAME = /^\s+at /;
const FOREIGN_FRAME = /node_modules|node:|<anonymous>\)$|[/\\]dist[/\\](reader|nest|client)[/\\]/;
const MESSAGE_ID = /^[0-9a-f]{16}$/;

/** Logs quote message bodies, whose control characters must not reach the terminal. */
function harmless(value: unknown): unknown {
  if (typeof value === 'string') return printable(value);
  if (typeof value === 'bigint') return `${value}`;
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(harmless);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [printable(key), harmless(item)]));
}

function parseRecord(line: string): Record<string, unknown> | undefined {
  try {
    const record = line.startsWith('{') ? (parseJson(line) as Record<string, unknown>) : undefined;
    return record?.level === undefined ? undefined : record;
  } catch {
    return undefined;
  }
}

/** What every record of a reader repeats is set apart, so that the record's own fields stand out. */
function headline(record: Record<string, unknown>): string {
  const safe = harmless(record) as Record<string, unknown>;
  const { reader, ...fields } = safe;
  if (typeof reader !== 'string') return pretty(safe).trimEnd();
  fields.msg = typeof fields.msg === 'string' ? `[${reader}] ${fields.msg}` : `[${reader}]`;
  const { id, attempts, ...own } = fields;
  if (typeof id !== 'string' || !MESSAGE_ID.test(id) || typeof attempts !== 'number') {
    return pretty(fields).trimEnd();
  }
  const delivery = attempts === 1 ? `(${id})` : `(${id}, attempt ${attempts})`;
  return `${pretty(own).trimEnd()} ${COLORS ? `\x1b[2m${delivery}\x1b[22m` : delivery}`;
}

/** A pino record as one line, and its error below it with the service's own frames. Other lines stay as they are. */
export function readable(line: string): string {
  const record = parseRecord(line);
  if (!record) return line;
  const stack = (record.err as { stack?: unknown } | undefined)?.stack;
  if (typeof stack !== 'string') return headline(record);
  const trace = stack.split('\n').filter((each) => !(FRAME.test(each) && FOREIGN_FRAME.test(each)));
  const head = headline({ ...record, err: undefined });
  return [head, ...trace.map((each) => `    ${printable(each)}`)].join('\n');
}
