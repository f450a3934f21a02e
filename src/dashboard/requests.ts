import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import { messageOf } from '../errors.js';
import { decodeText } from '../formats/text.js';
import { describeFailures, type Failure } from '../operations/report.js';
import { isValidName } from '../protocol/names.js';
import { HttpError, type HttpRequest } from '../server/daemon/http/http-request.js';
import { LABELS } from './labels.js';

/** Room for a message of nsqd's default size, escaped as JSON. */
export const MAX_BODY_BYTES = 4 * 1024 * 1024;

export async function readJson<Schema extends z.ZodType>(
  request: HttpRequest,
  schema: Schema,
  refusal?: string,
): Promise<z.output<Schema>> {
  const bytes = await request.body(MAX_BODY_BYTES);
  try {
    return checkOptions('In the request,', schema, JSON.parse(decodeText(bytes)));
  } catch (error) {
    throw new HttpError(400, refusal ?? messageOf(error));
  }
}

/** As `readJson`, for what a person typed. An error calls a field by its label on the page. */
export async function readForm<Schema extends z.ZodObject>(
  request: HttpRequest,
  schema: Schema,
): Promise<z.output<Schema>> {
  return checkForm(schema, await readJson(request, z.record(z.string(), z.unknown())));
}

export function checkForm<Schema extends z.ZodObject>(
  schema: Schema,
  fields: Record<string, unknown>,
): z.output<Schema> {
  const labelled = (entries: Record<string, unknown>) =>
    Object.fromEntries(Object.entries(entries).map(([name, value]) => [labelOf(name), value]));
  try {
    checkOptions('The field', z.object(labelled(schema.shape) as z.ZodRawShape), labelled(fields));
  } catch (error) {
    throw new HttpError(400, messageOf(error));
  }
  return schema.parse(fields);
}

function labelOf(name: string): string {
  return Object.hasOwn(LABELS, name) ? `"${LABELS[name as keyof typeof LABELS]}"` : name;
}

export function validName(name: string | undefined, kind: 'TOPIC' | 'CHANNEL'): string {
  if (name === undefined || !isValidName(name)) throw new HttpError(400, `INVALID_${kind}`);
  return name;
}

/** The `message` of a successful reply. */
export function warningOf(...failures: Failure[][]): { message: string } {
  const all = failures.flat();
  return { message: all.length > 0 ? `WARNING: ${describeFailures(all)}` : '' };
}
