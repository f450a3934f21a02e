// From Node 24, once JSON.parse has seen a key with a backslash, it may give that key in place of another that has
// an escape (nodejs/node#63785). So one message could change the keys of later ones. A wrong key always has a backslash.

const MAY_MIX_KEYS = parseInt(process.versions.node, 10) >= 24;
const BACKSLASH = 0x5c;
const COLON = /\s*:/y;

/** `JSON.parse`, with the keys that the text really has. */
export function parseWithTrueKeys(text: string): unknown {
  const value: unknown = JSON.parse(text);
  return MAY_MIX_KEYS && text.includes('\\') && hasBackslashInKey(value) ? parseKeysApart(text) : value;
}

/** Just past the closing quote of the string whose content begins at `from`, in valid JSON. */
export function endOfString(text: string, from: number): number {
  for (let quote = text.indexOf('"', from); ; quote = text.indexOf('"', quote + 1)) {
    let escapes = 0;
    while (text.charCodeAt(quote - escapes - 1) === BACKSLASH) escapes++;
    if (escapes % 2 === 0) return quote + 1;
  }
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

function hasBackslashInKey(root: unknown): boolean {
  const left = [root];
  while (left.length > 0) {
    const value = left.pop();
    if (Array.isArray(value)) {
      for (const item of value) if (isObject(item)) left.push(item);
    } else if (isObject(value)) {
      for (const key in value) {
        if (key.includes('\\')) return true;
        if (isObject(value[key])) left.push(value[key]);
      }
    }
  }
  return false;
}

/** Each key is parsed as a string by itself, and its number stands in for it meanwhile. */
function parseKeysApart(text: string): unknown {
  const keys: string[] = [];
  let numbered = '';
  let copied = 0;
  for (let start = text.indexOf('"'); start >= 0;) {
    const end = (COLON.lastIndex = endOfString(text, start + 1));
    if (COLON.test(text)) {
      numbered += `${text.slice(copied, start)}"${keys.length}"`;
      keys.push(JSON.parse(text.slice(start, end)) as string);
      copied = end;
    }
    start = text.indexOf('"', end);
  }
  return JSON.parse(numbered + text.slice(copied), (_, value: unknown) =>
    isObject(value) && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).map(([at, item]) => [keys[Number(at)]!, item]))
      : value,
  );
}
