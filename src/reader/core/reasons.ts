import { detached } from '../../formats/text.js';
import type { ReaderStatus } from '../../reader-status.js';

const HALF_LIFE_MS = 10_000;
const MAX_KINDS = 32;

type Reasons = NonNullable<ReaderStatus['reasons']>;

interface Kind {
  example: string;
  exampleAt: number;
  /** How often it has occurred, with older times counting for less, as of `at`. */
  weight: number;
  at: number;
}

/** Ids and counts would make each text a kind of its own. Three digits stay, as they may be an HTTP status. */
export function withoutIds(text: string): string {
  return /\d/.test(text)
    ? text.replace(/[\w-]+/g, (word) => (/^(\D*|\d{3})$/.test(word) ? word : '#'))
    : text;
}

/** Finds the commonest reason of late for each way in which messages go wrong. */
export class CommonReasons {
  private readonly kinds = new Map<keyof Reasons, Map<string, Kind>>();

  add(name: keyof Reasons, text: string, at: number): void {
    let kinds = this.kinds.get(name);
    if (!kinds) this.kinds.set(name, (kinds = new Map<string, Kind>()));
    const pattern = withoutIds(text);
    const kind = kinds.get(pattern);
    if (kind) {
      // The example follows the times, so that it names an id that can still be found in the logs.
      if (at - kind.exampleAt >= HALF_LIFE_MS)
        Object.assign(kind, { example: detached(text), exampleAt: at });
      kind.weight = weightAt(kind, at) + 1;
      kind.at = at;
      return;
    }
    if (kinds.size >= MAX_KINDS) kinds.delete(ranked(kinds, at).at(-1)![0]);
    kinds.set(detached(pattern), { example: detached(text), exampleAt: at, weight: 1, at });
  }

  commonest(at: number): Reasons {
    return Object.fromEntries(
      [...this.kinds].map(([name, kinds]) => [name, ranked(kinds, at)[0]![1].example]),
    );
  }
}

function ranked(kinds: Map<string, Kind>, at: number): [string, Kind][] {
  return [...kinds].sort(([, a], [, b]) => weightAt(b, at) - weightAt(a, at));
}

function weightAt(kind: Kind, at: number): number {
  return kind.weight * 2 ** ((kind.at - at) / HALF_LIFE_MS);
}
