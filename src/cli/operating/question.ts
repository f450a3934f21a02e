import { createInterface } from 'node:readline';
import { printable } from '../../formats/printable.js';

/** Asks on stderr, and reads one line. Anything but yes is no. */
export async function agrees(question: string): Promise<boolean> {
  process.stderr.write(`${printable(question)} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const answer = await lines[Symbol.asyncIterator]().next();
  process.stdin.destroy();
  if (answer.done || !process.stdin.isTTY) process.stderr.write('\n');
  return !answer.done && /^y(es)?$/i.test(answer.value.trim());
}
