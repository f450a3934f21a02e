import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { invalidOption, messageOf } from '../../errors.js';
import { decodeText } from '../../formats/text.js';

const MAX_FILE_BYTES = 4 * 1024 * 1024;
export const BACKSLASH_FIX = "Put text with backslashes in single quotes, as in 'C:\\nsq'.";

/** A file that a person wrote: UTF-8, or UTF-16 with a byte-order mark. `what` names it in errors. */
export async function readTextFile(path: string, what: string): Promise<string> {
  const refuse = (reason: string): Error => invalidOption(`cannot read ${what} ${path}: ${reason}`);
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch((error: unknown) => {
    throw refuse(messageOf(error));
  });
  if (bytes.length > MAX_FILE_BYTES) throw refuse(`it is larger than ${MAX_FILE_BYTES} bytes.`);
  try {
    const text = decodeText(bytes);
    if (text.includes('\0')) throw new TypeError('it holds zero bytes, as UTF-16 does');
    return text.replace(/\r\n?/g, '\n');
  } catch (error) {
    throw refuse(`${messageOf(error)}. Save it as UTF-8.`);
  }
}

/** An error gives the line and column, and never the text there, which may be a secret. */
export async function readTomlFile(path: string, what: string): Promise<Record<string, unknown>> {
  const [text, { parse, TomlError }] = await Promise.all([readTextFile(path, what), import('smol-toml')]);
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = error.message.split('\n', 1)[0]?.replace('Invalid TOML document: ', '');
    const hint = hintFor(text.split('\n')[error.line - 1] ?? '');
    throw invalidOption(
      `${what} ${path} is not TOML at line ${error.line}, column ${error.column}: ${reason}.${hint}`,
    );
  }
}

function hintFor(line: string): string {
  if (line.startsWith('```')) return ' Remove the Markdown fence.';
  if (line.includes('\u00a0')) return ' The line has a no-break space, as from a web page. Type it again.';
  if (/[\u2018\u2019\u201c\u201d]/.test(line)) return ' Use straight quotes.';
  if (/".*\\/.test(line)) return ` ${BACKSLASH_FIX}`;
  return /=\s*[^\s"'[]/.test(line) ? ' Put text and durations in quotes.' : '';
}
