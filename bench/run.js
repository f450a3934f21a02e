// Usage: npm run bench -- [suite ...] [--rounds N] [--scale X]
// A suite is a file in suites/ that exports `run(rounds, { scale })`. Those that take `scale` multiply their sizes by it.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { basename, join } from 'node:path';
import { parseArgs } from 'node:util';
import { GO } from './harness.js';
import { missed } from './report.js';

const SUITES = readdirSync(join(import.meta.dirname, 'suites'))
  .filter((file) => file.endsWith('.js'))
  .map((file) => basename(file, '.js'))
  .sort();

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '5' }, scale: { type: 'string', default: '1' } },
  allowPositionals: true,
});
const rounds = Number(values.rounds);
const scale = Number(values.scale);
if (
  !(scale > 0) ||
  !Number.isInteger(rounds) ||
  rounds < 1 ||
  positionals.some((name) => !SUITES.includes(name))
) {
  console.error(`Usage: npm run bench -- [${SUITES.join('|')} ...] [--rounds N] [--scale X]`);
  process.exit(2);
}

const peer = GO
  ? `Go ${execFileSync(GO, ['--version']).toString().trim()}`
  : 'the bundled nsqd (set NSQD_BIN for Go nsqd)';
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}.`);
console.log(`Clients run against ${peer}. Races give the median of ${rounds} rounds.`);

for (const name of positionals.length > 0 ? positionals : SUITES)
  await (await import(`./suites/${name}.js`)).run(rounds, { scale });

console.log(missed.length > 0 ? `\nMissed: ${missed.join('; ')}.` : '\nEvery target was met.');
process.exit(missed.length > 0 ? 1 : 0);
