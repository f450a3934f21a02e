import type { Writable } from 'node:stream';
import type { Cluster } from '../cluster.js';
import type { Report } from '../report.js';
import type { DeadLetter } from './letter.js';
import type { DeadQueue } from './queue.js';
import { longNumbersIn } from './replay/damage.js';
import { scanDeadLetters, type ScanOptions, type ScanResult } from './scan/scan.js';

const WRITE_CHARACTERS = 256 * 1024;

/**
 * Writes a line of JSON for each chosen letter, no faster than `output` takes them. If that fails, the scan ends,
 * and `unwritten` is the error.
 */
export async function exportDeadLetters(
  cluster: Cluster,
  queues: DeadQueue[],
  output: Writable,
  options: ScanOptions,
): Promise<Report<ScanResult & { unwritten?: NodeJS.ErrnoException }>> {
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, ...(options.signal ? [options.signal] : [])]);
  let lines = '';
  let unwritten: Error | undefined;
  let writing: Promise<void> | undefined;
  const fail = (error: Error): void => {
    unwritten ??= error;
    stop.abort();
  };
  const flush = (): void => {
    const chunk = lines;
    lines = '';
    writing = new Promise<void>((resolve) => {
      const giveUp = (): void => resolve();
      signal.addEventListener('abort', giveUp);
      output.write(chunk, (error) => {
        signal.removeEventListener('abort', giveUp);
        if (error) fail(error);
        writing = undefined;
        resolve();
      });
      if (signal.aborted) giveUp();
    });
  };
  const { value, failures } = await scanDeadLetters(
    cluster,
    queues,
    { ...options, signal },
    {
      wait: () => writing,
      read(letter) {
        lines += `${exportLine(letter)}\n`;
        if (lines.length >= WRITE_CHARACTERS) flush();
      },
    },
  );
  await writing;
  if (lines !== '' && !unwritten) flush();
  await writing;
  return { value: { ...value, unwritten }, failures };
}

/** All in printable ASCII, which no shell, editor or code page changes. */
function exportLine(letter: DeadLetter): string {
  const longNumbers = letter.encoding === 'utf8' ? longNumbersIn(letter.body) : undefined;
  return JSON.stringify(longNumbers ? { ...letter, longNumbers } : letter).replace(
    /[\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
