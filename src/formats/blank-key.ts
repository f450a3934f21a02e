/** What a field that was never set comes to, in Go or in a template string. */
export function isBlankKey(key: string): boolean {
  return /^(?:\s*|undefined|null|NaN|\[object Object\]|0{8}(?:-?0{4}){3}-?0{12}|0001-01-01T00:00:00Z)$/.test(
    key,
  );
}
