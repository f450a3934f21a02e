import { invalidOption } from '../../errors.js';
import { parseDuration } from '../../formats/duration.js';
import { causeOf, kindOf, MASK, maskAll } from './cause.js';
import type { LetterSet } from './letter-set.js';
import { originalOf, type DeadLetter } from './letter.js';

/** Which letters. One must meet every part that is given. */
export interface Selection {
  /** Texts that are each in the reason, the error or the body, in any case. */
  match?: readonly string[];
  /** A group of the summary, exactly. */
  kind?: string;
  /** In Unix milliseconds, and both included. */
  since?: number;
  until?: number;
  ids?: readonly string[];
  /** The letters that a person has confirmed. Others that have arrived since are left alone. */
  only?: LetterSet;
}

export type Selectable = Partial<DeadLetter> & Pick<DeadLetter, 'body' | 'encoding'>;

const MAX_QUOTED = 80;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?([.,]\d+)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
export const TIME_FIX = 'Write ISO 8601, as in 2026-03-02T09:00Z, or a duration ago, as in 90m or 2d.';

/** ISO 8601, in UTC unless it has an offset, or a duration ago. Undefined for anything else. */
export function parseTime(text: string, bound: 'since' | 'until', now = Date.now()): number | undefined {
  const [, date, minute = '00:00', second, fraction, zone = 'Z'] = ISO_TIME.exec(text.trim()) ?? [];
  if (date === undefined) {
    const time = new Date(now - (parseDuration(text.trim().replace(/ ago$/, '')) ?? NaN)).getTime();
    return Number.isNaN(time) ? undefined : time;
  }
  const offset = zone.toUpperCase().replace(/^(.\d\d):?(\d\d)?$/, (_, h, m) => `${h}:${m ?? '00'}`);
  const time = Date.parse(`${date}T${minute}${second ?? ':00'}${fraction?.replace(',', '.') ?? ''}${offset}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(time) || !new Date(date).toISOString().startsWith(date)) return undefined;
  // Tables show whole seconds, and a time that is copied from one must include its letter.
  return bound === 'until' && second && !fraction ? time + 999 : time;
}

/** Parses both ends of a range. Throws if either is no time, or if no time lies between them. */
export function parseRange(
  texts: { since?: string; until?: string },
  labels = { since: '--since', until: '--until' },
): Pick<Selection, 'since' | 'until'> {
  const now = Date.now();
  const [since, until] = (['since', 'until'] as const).map((bound) => {
    const text = texts[bound];
    const time = text === undefined ? undefined : parseTime(text, bound, now);
    if (text === undefined || time !== undefined) return time;
    throw invalidOption(`${labels[bound]} is ${JSON.stringify(text)}, which is not a time. ${TIME_FIX}`);
  });
  if (since === undefined || until === undefined) return { since, until };
  const both = `${labels.since} and ${labels.until}`;
  if (since > until) throw invalidOption(`Nothing lies ${describeTimes({ since, until })}. Swap ${both}.`);
  // Only a time with a fraction of a second, as copied from a letter, can be meant as one instant.
  if (since === until && !ISO_TIME.exec(texts.until!.trim())?.[4]) {
    const next = new Date(until + 86_400_000).toISOString().slice(0, 10);
    const fix = `A date means its first moment, so for that whole day write ${labels.until} ${next}.`;
    const isDate = /^\d{4}-\d\d-\d\d$/.test(texts.until!.trim());
    throw invalidOption(
      `${both} are the same moment, so nothing lies between them. ${isDate ? fix : `Make ${labels.until} later.`}`,
    );
  }
  return { since, until };
}

/** Throws at what is surely a mistake: an unset variable in a script must not turn "these" into "all". */
export function checkSelection(selection: Selection): Selection {
  const { match, ids } = selection;
  if (ids?.length === 0) throw invalidOption('--id is empty. Give an id that "dead list" shows.');
  if (match?.some((text) => text.trim() === '')) {
    throw invalidOption('--match is empty. Give a text to look for, or leave it out to choose every letter.');
  }
  return selection;
}

export function selectsAll({ match, kind, since, until, ids, only }: Selection): boolean {
  return [match, kind, since, until, ids, only].every((part) => part === undefined);
}

export function selector(selection: Selection): (letter: Selectable) => boolean {
  const { kind, only, since = -Infinity, until = Infinity } = selection;
  const ids = selection.ids && new Set(selection.ids);
  const texts = (selection.match ?? []).map((text) => text.toLowerCase());
  const timed = since > -Infinity || until < Infinity;
  return (letter) => {
    if (ids && !ids.has(letter.id ?? '')) return false;
    if (only && !only.has(letter)) return false;
    if (timed) {
      const at = Date.parse(letter.failedAt ?? '');
      if (!(at >= since && at <= until)) return false;
    }
    return (kind === undefined || kind === kindOf(letter)) && texts.every((text) => mentions(letter, text));
  };
}

function mentions(letter: Selectable, text: string): boolean {
  const has = (place: string): boolean => place.toLowerCase().includes(text);
  return (
    has(causeOf(letter)) ||
    has(letter.encoding === 'utf8' ? letter.body : originalOf(letter).toString()) ||
    // So that a line of the summary can be pasted, also with its codes masked.
    (text.includes(MASK) && (has(kindOf(letter)) || has(maskAll(causeOf(letter)))))
  );
}

/** As in `12 dead letters matching "timeout"`. */
export function describeLetters(count: number, selection: Selection = {}): string {
  return `${count.toLocaleString('en-US')} dead letter${count === 1 ? '' : 's'} ${describeSelection(selection)}`.trim();
}

/** Reads on from "letters", and is empty for all of them. */
export function describeSelection(selection: Selection): string {
  const { match, kind, ids } = selection;
  const times = describeTimes(selection);
  return [
    kind !== undefined && `of the kind ${quote(kind)}`,
    match && `matching ${match.map(quote).join(' and ')}`,
    ids && (ids.length > 3 ? `with one of ${ids.length} ids` : `with the id ${ids.join(' or ')}`),
    times && `that failed ${times}`,
  ]
    .filter(Boolean)
    .join(', ');
}

function quote(text: string): string {
  const characters = [...text];
  return `"${characters.length > MAX_QUOTED ? `${characters.slice(0, MAX_QUOTED).join('')}…` : text}"`;
}

function describeTimes({ since, until }: Selection): string {
  const time = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, '');
  return [since !== undefined && `since ${time(since)}`, until !== undefined && `until ${time(until)}`]
    .filter(Boolean)
    .join(' and ');
}
