const format = (value) =>
  typeof value === 'number' ? value.toLocaleString('en-US', { maximumSignificantDigits: 3 }) : (value ?? '');

export const COST = { rate: 'Messages a second', cpu: 'CPU per message, µs', peakMb: 'Peak memory, MB' };

/** Prints a Markdown table: a row for each result, and a column for each of `columns`. */
export function table(title, columns, results) {
  const keys = Object.keys(columns);
  const rows = [
    [title, ...Object.values(columns)],
    ...Object.entries(results).map(([name, figures]) => [name, ...keys.map((key) => format(figures[key]))]),
  ];
  const widths = rows[0].map((_, at) => Math.max(...rows.map((row) => row[at].length)));
  const line = (cells) =>
    `| ${cells.map((cell, at) => cell[at ? 'padStart' : 'padEnd'](widths[at])).join(' | ')} |`;
  const rule = widths.map((width, at) => (at ? `${'-'.repeat(width - 1)}:` : '-'.repeat(width)));
  console.log(['', line(rows[0]), line(rule), ...rows.slice(1).map(line), ''].join('\n'));
}

export const missed = [];

/** Prints a figure beside its target. */
export function target(what, value, { atLeast, atMost }) {
  const met = atLeast === undefined ? value <= atMost : value >= atLeast;
  const goal = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
  console.log(`${met ? 'met   ' : 'MISSED'}  ${what}: ${format(value)} (${goal})`);
  if (!met) missed.push(what);
}
