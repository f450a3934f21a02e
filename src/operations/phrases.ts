// Times, shares and sentences as the commands and the dashboard's pages write them. It imports nothing of Node's.

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

/** In one unit: `45s`, `10m`, `3d`. */
export function roughly(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= size * 2) ?? UNITS[3];
  return `${Math.max(0, Math.round(ms / size))}${unit}`;
}

/** For a time from the roster, whose records are written only now and then, and so can be older than the truth. */
export function atMostAgo(ms: number): string {
  return `at most ${roughly(ms)} ago`;
}

/** Never rounds to all or nothing. */
export function percent(share: number): string {
  if (share > 0 && share < 0.01) return '<1%';
  return share > 0.99 && share < 1 ? '>99%' : `${Math.round(share * 100)}%`;
}

export function sentence(text: string): string {
  const ended = text === '' || /[.!?]$/.test(text) ? text : `${text}.`;
  return ended.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}
