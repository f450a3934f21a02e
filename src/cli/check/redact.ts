// A schema's or a decoder's own words may quote the body, which `check` prints only when it is asked to.
import type { CheckedBody } from './body-checker.js';

const HIDDEN = '…';
const QUOTED = /"(?:[^"\\]|\\.)*"/g;
/** A shorter value is hidden only between quotes, since it may as well be a word of the reason. */
const MIN_BARE_LENGTH = 6;
const MAX_VALUES = 1000;

/** The reason of a failure, without the message's text. The value that no route takes stays: it is a type's name. */
export function redact({ failure, decoded }: CheckedBody, body: Buffer): string {
  const { step, reason } = failure!;
  if (step === 'route' && reason.startsWith('no @On')) return reason;
  // JSON.parse quotes the body with its own quotes unescaped, so all from the first quote to the last goes.
  if (step === 'decode') return hide(reason.replace(/".*"/s, `"${HIDDEN}"`), [body.toString()]);
  const values = textsIn(decoded);
  const unquoted = reason.replace(QUOTED, (quoted) =>
    values.some((value) => quoted === `"${value}"` || quoted === JSON.stringify(value))
      ? `"${HIDDEN}"`
      : quoted,
  );
  return hide(unquoted, values);
}

function hide(reason: string, values: string[]): string {
  return values
    .filter(({ length }) => length >= MIN_BARE_LENGTH)
    .sort((a, b) => b.length - a.length)
    .reduce((text, value) => text.replaceAll(value, HIDDEN), reason);
}

function textsIn(decoded: unknown): string[] {
  const found: unknown[] = [decoded];
  for (const value of found) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    found.push(...Object.values(value as Record<string, unknown>).slice(0, MAX_VALUES - found.length));
  }
  return found.filter((value) => typeof value === 'string');
}
