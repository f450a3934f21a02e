// What the dead letters' routes send to their page.
import type { Excerpt, Group } from '../../operations/dead-letters/summary.js';

/** A selection as the page gives it. The times are as for `--since` and `--until`. */
export interface Choice {
  match?: string;
  kind?: string;
  since?: string;
  until?: string;
  id?: string;
  /** With `id`, it names one letter. */
  node?: string;
}

/** A choice with its times fixed, and the token of the letters that it found. */
export interface ShownChoice extends Choice {
  shown: string;
}

export interface Listing {
  /** What an act sends, to take exactly the letters that matched. */
  letterSet: ShownChoice;
  /** How many letters the reader had on the nodes that answered, chosen or not. */
  total: number;
  /** When the reading began, in ISO 8601. */
  at: string;
  examined: number;
  matched: number;
  stopped: boolean;
  /** The largest of `kinds` groups. */
  groups: Group[];
  kinds: number;
  letters: Excerpt[];
}

export interface JobView {
  id: string;
  reader: string;
  action: 'list' | 'export' | 'replay' | 'purge';
  state: 'queued' | 'running' | 'done' | 'stopped' | 'incomplete';
  by: string;
  /** Which letters, reading on from "letters". Only admins are told. */
  which: string;
  rate?: number;
  /** In Unix milliseconds. */
  endedAt?: number;
  /** How many letters there are to go through. */
  total: number;
  /** How many of the `letterSet` it was given were still to do. */
  chosen?: number;
  examined: number;
  matched: number;
  /** What it waits for, or what was left undone. Only admins are told. */
  note?: string;
  /** For an export, the letters in its file. For a replay or a purge, those that it was given, until a later job takes them on. Only admins are told. */
  letterSet?: ShownChoice;
}
