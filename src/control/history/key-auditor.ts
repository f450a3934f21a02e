import { Refusal } from '../redis/errors.js';
import type { Act, History } from './history.js';

/** A command sets a key and then records why. A change is taken for one made by hand only after this long. */
const SETTLE_MS = 1000;

/** What a key says now. A value is in its canonical form, and undefined means that the key has no effect. */
export interface KeyChange {
  key: string;
  value: string | undefined;
  /** What it said before, if this instance saw that. */
  before: string | undefined;
}

export interface AuditRules {
  /** The canonical form of what the key holds. */
  valueOf(text: string | undefined): string | undefined;
  /** The act to record for a change that the key's `last` act doesn't account for, if any. */
  explain(change: KeyChange, last: Act | undefined): Omit<Act, 'at'> | undefined;
  /** Hears the act behind a change, and then again after each `rereadMs` with `first` false. */
  onAct(change: KeyChange, act: Act | undefined, first: boolean): void;
  onRefused?(change: KeyChange, error: Refusal): void;
  /** How often to ask who set a key that is in force. The same value may be set again, by another person. */
  rereadMs?: number;
}

interface Watched extends KeyChange {
  /** When the history is next asked, on `performance.now`. */
  dueAt: number;
  audited: boolean;
}

/** Finds in the history who changed a key, and records the changes that no command did. */
export class KeyAuditor {
  private readonly watched = new Map<string, Watched>();

  constructor(
    private readonly history: History,
    private readonly rules: AuditRules,
  ) {}

  /** Takes each read of a key, with its canonical value. Returns whether that differs from the read before. */
  onRead(key: string, value: string | undefined, sentAt = performance.now()): boolean {
    const seen = this.watched.get(key);
    if (!seen || seen.value !== value) {
      this.watched.set(key, { key, value, before: seen?.value, dueAt: sentAt + SETTLE_MS, audited: false });
      return seen?.value !== value;
    }
    if (sentAt >= seen.dueAt) void this.audit(seen);
    return false;
  }

  private async audit(seen: Watched): Promise<void> {
    const { rules } = this;
    let waitMs = (seen.value !== undefined && rules.rereadMs) || Infinity;
    seen.dueAt = Infinity;
    try {
      const act = await this.history.recordChange(
        seen.key,
        (text) => rules.valueOf(text) === seen.value,
        (last) => {
          if (seen.audited || (last && last.value === seen.value)) return undefined;
          const explained = rules.explain(seen, last);
          return explained && { at: Date.now() - SETTLE_MS, ...explained };
        },
      );
      if (this.watched.get(seen.key) === seen) rules.onAct(seen, act, !seen.audited);
      seen.audited = true;
    } catch (error) {
      if (error instanceof Refusal) rules.onRefused?.(seen, error);
      else waitMs = SETTLE_MS;
    }
    seen.dueAt = performance.now() + waitMs;
  }
}

export function hasRunOut(act: Act | undefined): boolean {
  return act?.until !== undefined && act.until <= Date.now();
}
