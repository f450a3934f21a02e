// Reads what `dead export` writes, after a person or a script may have mended it.
import { z } from 'zod';
import { invalidOption, messageOf } from '../../../errors.js';
import { splitJsonValues } from '../../../formats/json-values.js';
import { splitRecords, type RecordFormat } from '../../../formats/records.js';
import { splitReaderId } from '../queue.js';
import type { Selectable } from '../selection.js';
import { undoDamage } from './damage.js';

const MAX_NAMED_FAULTS = 10;
const ONE_TO_A_LINE = 'Write one letter on each line, as "jq -c" does.';
const FORMAT: RecordFormat = {
  delimiter: 0x0a,
  raw: false,
  fixes: { encoding: 'Save the file as UTF-8.', length: ONE_TO_A_LINE, lineEnds: 'Save it with LF or CRLF.' },
};

/** Opens the file at its start, each time that it is called. */
export type ExportFile = () => AsyncIterable<Buffer>;

export interface ExportedLetter {
  /** "line 3" */
  place: string;
  letter: Selectable;
}

const text = z
  .string()
  .nullish()
  .transform((value) => value ?? undefined);
const letterSchema = z.object({
  body: z.string(),
  encoding: z.enum(['utf8', 'base64']).default('utf8'),
  ...{ topic: text, channel: text, id: text, reason: text, error: text, failedAt: text },
  // These only serve to detect damage, so a letter does without them.
  size: z.number().optional().catch(undefined),
  longNumbers: z.array(z.string()).optional().catch(undefined),
});
/** The output of `dead list --json` serves as well. */
const listingSchema = z.object({ reader: z.string(), letters: z.array(z.unknown()) });

/** The file's letters. If any line is bad, it ends with an error that names them. */
export async function* readExport(
  file: ExportFile,
  reader: string,
  { timed }: { timed: boolean },
): AsyncGenerator<ExportedLetter> {
  const own = splitReaderId(reader);
  const faults: string[] = [];
  let more = 0;
  const blame = (place: string, fault: string): void => {
    if (faults.length < MAX_NAMED_FAULTS) faults.push(`L${place.slice(1)} ${fault}`);
    else more += 1;
  };
  try {
    for await (const parsed of splitJsonValues(splitRecords(file(), FORMAT))) {
      const { line } = parsed;
      if ('fault' in parsed) {
        blame(`line ${line}`, parsed.fault);
        continue;
      }
      const { value } = parsed;
      const listed = Array.isArray(value) ? value : listingIn(value);
      for (const [index, item] of (listed ?? [value]).entries()) {
        const place = listed ? `line ${line}, letter ${index + 1}` : `line ${line}`;
        const letter = checkLetter(item, own, timed);
        if (typeof letter === 'string') blame(place, letter);
        else if (faults.length === 0) yield { place, letter };
      }
    }
  } catch (error) {
    faults.push(messageOf(error));
  }
  if (more > 0) faults.push(`${more.toLocaleString('en-US')} more are bad.`);
  if (faults.length > 0) throw invalidOption(faults.join('\n'));
}

function listingIn(value: unknown): unknown[] | undefined {
  return Object.hasOwn(Object(value) as object, 'letters')
    ? listingSchema.safeParse(value).data?.letters
    : undefined;
}

/** The letter, or what is wrong with it. */
function checkLetter(
  value: unknown,
  own: { topic: string; channel: string },
  timed: boolean,
): Selectable | string {
  const { data: letter, error } = letterSchema.safeParse(value);
  if (!letter) {
    const [field] = error.issues[0]!.path;
    if (field === undefined) return 'is not a letter, which is a JSON object with a "body".';
    if (field === 'encoding') return 'has an "encoding" that is neither "utf8" nor "base64".';
    if (field !== 'body') return `has a "${String(field)}" that is not a string.`;
    if (!Object.hasOwn(value as object, 'body')) return 'has no "body". Give the lines of "dead export".';
    return 'has a "body" that is not a string. Write JSON inside a string, as the "tojson" of jq does.';
  }
  const { body, encoding, topic = own.topic, channel = own.channel, failedAt = '' } = letter;
  if (topic !== own.topic || channel !== own.channel) {
    const other = `${topic}/${channel}`.slice(0, 200);
    return `is a letter of ${other}. To give it to this reader, remove its "topic" and "channel".`;
  }
  if (body === '') return 'has an empty "body", which NSQ does not take. Remove the line.';
  if (encoding === 'base64' && Buffer.from(body, 'base64').toString('base64') !== body.replace(/\s/g, '')) {
    return 'has a "body" that is not base64. If it is now text, set "encoding" to "utf8".';
  }
  if (/\p{Surrogate}/u.test(body)) return 'has half of a \\u surrogate pair in its "body".';
  if (timed && Number.isNaN(Date.parse(failedAt))) return 'has no time in "failedAt" to be chosen by.';
  const mended = encoding === 'utf8' ? undoDamage(letter) : { body };
  return 'fault' in mended ? mended.fault : { ...letter, ...mended };
}
