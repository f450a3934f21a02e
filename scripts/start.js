// `npm start [example] [-- options of dev]`: runs `queuereader dev --samples` on one of examples/.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** Options that an example needs. Those on the command line come later, and win. */
const OPTIONS = { 'order-billing': ['--nodes', '2'] };

const examples = join(import.meta.dirname, '../examples');
const names = readdirSync(examples).filter((name) => existsSync(join(examples, name, 'src')));
const args = process.argv.slice(2);
const name = args[0]?.startsWith('-') === false ? args.shift() : 'click-counter';

if (!names.includes(name)) {
  console.error(`There is no example ${JSON.stringify(name)}. Choose one of: ${names.join(', ')}.`);
  process.exit(2);
}
process.argv.splice(2, Infinity, 'dev', join(examples, name), '--samples', ...(OPTIONS[name] ?? []), ...args);
await import('../dist/cli/main.js');
