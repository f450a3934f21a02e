import { z } from 'zod';

export const MAX_NAME_LENGTH = 64;
const NAME = /^[.a-zA-Z0-9_-]+(#ephemeral)?$/;

export const NAME_RULE = `Use 1 to ${MAX_NAME_LENGTH} of the characters a-z A-Z 0-9 . _ - and, if wanted, #ephemeral as the last ten.`;

/** Whether nsqd takes this as the name of a topic or a channel. */
export function isValidName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && NAME.test(name);
}

export function isEphemeral(name: string): boolean {
  return name.endsWith('#ephemeral');
}

export const nameSchema = z.string().refine(isValidName, `which is not a name that NSQ takes. ${NAME_RULE}`);
