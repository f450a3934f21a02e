// What the options of several policies share.
import { z } from 'zod';
import { PRIORITIES } from '../../control/priority.js';
import { invalidOption } from '../../errors.js';
import { isEphemeral } from '../../protocol/names.js';

export { isBlankKey } from '../../formats/blank-key.js';

export type Discard = 'deadLetter' | 'drop';

export const discardSchema = z.enum(['deadLetter', 'drop']).optional();

/** An ephemeral channel keeps nothing, so neither does its reader unless it is told to. */
export function discardOn(channel: string, chosen?: Discard): Discard {
  return chosen ?? (isEphemeral(channel) ? 'drop' : 'deadLetter');
}

export function discarded(mode: Discard | undefined): 'deadLettered' | 'dropped' {
  return mode === 'drop' ? 'dropped' : 'deadLettered';
}

export function callback<Callback>(example: string): z.ZodType<Callback, Callback> {
  const fix = `which is not a function. Write, for example, ${example}.`;
  return z.custom<Callback>((value) => typeof value === 'function', fix);
}

/** The parameter is `never` so that a callback names its own type: `(click: Click) => click.url`. */
export type KeyOf = (payload: never) => string | number | bigint;

export const keySchema = callback<KeyOf>('(order: Order) => order.id');

export const poolSchema = z.string().min(1).max(200);

export const prioritySchema = z.enum(PRIORITIES);

export function checkPriority<Settings extends { pool?: string; priority?: string }>(
  settings: Settings,
): Settings {
  if (settings.priority === undefined || settings.pool !== undefined) return settings;
  throw invalidOption('has a priority and no pool. A priority ranks the readers of a pool, so name one.');
}

/** A missing key would make all such messages one, so it is a failure. */
export function keyOf(decorator: string, key: KeyOf, payload: unknown): string {
  const value: unknown = key(payload as never);
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint' || (typeof value === 'number' && Number.isFinite(value)))
    return String(value);
  const got = value === null || typeof value === 'number' ? String(value) : typeof value;
  throw new TypeError(`The key of ${decorator} gave ${got}. It must give a string for every message.`);
}

export interface Scope {
  /** The class or method that a policy is on, where it is not for the whole reader. */
  route?: string;
  /** The decorator's place among those of its kind there, from the top. */
  place?: number;
}

/** Keeps the keys of one method apart from those of another. */
export function scopedKey({ route }: Scope, key: string): string {
  return route === undefined ? key : `${route}:${key}`;
}
