import { isColorSupported, prettyFactory } from 'pino-pretty';
import { parseJson } from '../../formats/json.js';
import { printable } from '../../formats/text.js';

export const COLORS = isColorSupported && process.stdout.isTTY === true && !process.env.NO_COLOR;

const pretty = prettyFactory({
  colorize: COLORS,
  singleLine: true,
  translateTime: 'SYS:HH:MM:ss',
  ignore: 'pid,hostname,name',
});
const FRAME = /^\s+at /;
const FOREIGN_FRAME = /node_modules|node:|<anonymous>\)$|[/\\]dist[/\\](reader|nest|client)[/\\]/;

/** What `dev` itself has to say, as against the service. */
export function say(text: string): void {
  console.log(COLORS ? `\x1b[1m[dev]\x1b[22m ${text}` : `[dev] ${text}`);
}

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

/** A pino record as one line, and its error below it with the service's own frames. Other lines stay as they are. */
export function readable(line: string): string {
  const record = parseRecord(line);
  if (!record) return line;
  const stack = (record.err as { stack?: unknown } | undefined)?.stack;
  if (typeof stack !== 'string') return pretty(harmless(record)).trimEnd();
  const trace = stack.split('\n').filter((each) => !(FRAME.test(each) && FOREIGN_FRAME.test(each)));
  const head = pretty(harmless({ ...record, err: undefined })).trimEnd();
  return [head, ...trace.map((each) => `    ${printable(each)}`)].join('\n');
}
