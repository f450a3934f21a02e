import { randomUUID } from 'node:crypto';
import type { LetterSet } from '../../operations/dead-letters/letter-set.js';
import { Outdated } from '../../operations/report.js';

const MAX_SETS = 200;
/** At 10 to 20 bytes each. The newest set is kept whatever its size. */
const MAX_LETTERS = 5_000_000;

/** The letters of recent listings and exports, so that an act takes exactly those that its page showed. */
export class ShownLetters {
  /** The least recently used first. */
  private readonly sets = new Map<string, { reader: string; letters: LetterSet }>();

  /** Gives the token by which a page names them. */
  keep(reader: string, letters: LetterSet): string {
    const token = randomUUID();
    let total = letters.size;
    for (const [index, [old, set]] of [...this.sets].reverse().entries()) {
      total += set.letters.size;
      if (index + 1 >= MAX_SETS || total > MAX_LETTERS) this.sets.delete(old);
    }
    this.sets.set(token, { reader, letters });
    return token;
  }

  find(reader: string, token: string): LetterSet {
    const set = this.sets.get(token);
    if (set?.reader !== reader) {
      throw new Outdated('The dashboard no longer knows which letters those were. Read them again.');
    }
    this.sets.delete(token);
    this.sets.set(token, set);
    return set.letters;
  }
}
