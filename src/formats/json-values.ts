// JSON values one after another, as jq reads them: one to a line, spread over lines, or several on a line.
import { messageOf } from '../errors.js';
import type { InputRecord } from './records.js';

/** `line` is where it starts. A fault reads on from that line. */
export type JsonValue = { line: number; value: unknown } | { line: number; fault: string };

const MAX_SPREAD_CHARACTERS = 64 * 1024 * 1024;
/** What `jq --seq` puts before each value. */
const RECORD_SEPARATOR = '\x1e';

/** After a fault it goes on with the next line. */
export async function* splitJsonValues(lines: AsyncIterable<InputRecord>): AsyncGenerator<JsonValue> {
  /** A value that has not ended yet. */
  let open: { line: number; text: string } | undefined;
  let depth = 0;
  for await (const { line, body } of lines) {
    const text = body.toString().replaceAll(RECORD_SEPARATOR, ' ');
    const whole = open ? undefined : parse(line, text);
    if (whole && 'value' in whole) {
      yield whole;
      continue;
    }
    let [start, inString] = [0, false];
    for (let at = 0; at < text.length; at++) {
      const character = text[at];
      if (inString && character === '\\') at++;
      else if (character === '"') inString = !inString;
      else if (inString) continue;
      else if (character === '{' || character === '[') depth++;
      else if ((character === '}' || character === ']') && depth > 0 && --depth === 0) {
        yield parse(open?.line ?? line, (open?.text ?? '') + text.slice(start, at + 1));
        [open, start] = [undefined, at + 1];
      }
    }
    const rest = text.slice(start);
    if (!open && rest.trim() === '') continue;
    open = { line: open?.line ?? line, text: `${open?.text ?? ''}${rest}\n` };
    // No JSON string goes on past its line.
    if (inString || depth === 0) {
      yield parse(open.line, open.text.trimEnd());
      [open, depth] = [undefined, 0];
    } else if (open.text.length > MAX_SPREAD_CHARACTERS) {
      const fix = `If it is a list, give its items one to a line, as jq -c '.[]' does.`;
      yield { line: open.line, fault: `starts a value of over 64 MiB. ${fix}` };
      return;
    }
  }
  if (open) yield { line: open.line, fault: 'is not JSON: what starts there is never closed.' };
}

function parse(line: number, text: string): JsonValue {
  try {
    return { line, value: JSON.parse(text) };
  } catch (error) {
    return { line, fault: `is not JSON: ${messageOf(error).replace(/\s+/g, ' ')}.` };
  }
}
