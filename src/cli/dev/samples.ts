import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Producer } from '../../client/index.js';
import { invalidOption, messageOf } from '../../errors.js';
import { decodeText } from '../../formats/text.js';
import { isValidName, NAME_RULE } from '../../protocol/names.js';
import { say } from './output.js';

const EXTENSION = '.jsonl';
const MAX_FILE_BYTES = 16 * 1024 * 1024;

export interface Sample {
  topic: string;
  body: string;
}

function readFile(path: string, topic: string): Sample[] {
  try {
    if (!isValidName(topic)) throw new Error(`its name is not a topic's. ${NAME_RULE}`);
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error('it is over 16 MiB. Keep fewer lines.');
    const lines = decodeText(readFileSync(path)).split(/\r\n?|\n/);
    return lines.filter((line) => line.trim() !== '').map((body) => ({ topic, body }));
  } catch (error) {
    throw invalidOption(`${path} cannot be read as samples: ${messageOf(error)}`);
  }
}

/** Each line of samples/<topic>.jsonl, malformed or not. */
export function readSamples(project: string): Sample[] {
  const folder = join(project, 'samples');
  return (existsSync(folder) ? readdirSync(folder).sort() : [])
    .filter((name) => name.endsWith(EXTENSION) && !name.startsWith('._'))
    .flatMap((name) => readFile(join(folder, name), name.slice(0, -EXTENSION.length)));
}

/** Publishes one sample per interval, round and round, until `signal` aborts. */
export async function trickle(
  samples: Sample[],
  nsqd: string,
  interval: number,
  signal: AbortSignal,
): Promise<void> {
  const producer = new Producer({ nsqd: [nsqd] });
  for (let index = 0; !signal.aborted; index = (index + 1) % samples.length) {
    const { topic, body } = samples[index] as Sample;
    await producer
      .publish(topic, body)
      .catch((error) => say(`A sample was not published: ${messageOf(error)}`));
    await sleep(interval, undefined, { signal }).catch(() => {});
  }
  await producer.close();
}
