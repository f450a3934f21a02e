import { hash } from 'node:crypto';
import { IdSet } from './scan/id-set.js';

/** A letter is told from all others by its message's id and the time at which that failed. Mending a body keeps both. */
interface Identity {
  id?: string;
  failedAt?: string;
}

/** Exactly the letters that were shown or exported, at about 10 bytes each. */
export class LetterSet {
  /** How many were added. A letter that nsqd has twice counts twice. */
  size = 0;
  private readonly hashes = new IdSet(0);

  add(letter: Identity): void {
    this.hashes.add(hashOf(letter));
    this.size += 1;
  }

  has(letter: Identity): boolean {
    return this.hashes.has(hashOf(letter));
  }
}

function hashOf({ id, failedAt = '' }: Identity): string {
  return hash('sha1', `${id} ${Date.parse(failedAt)}`);
}
