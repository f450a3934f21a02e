import type { Logger } from 'pino';
import { messageOf } from '../../errors.js';
import type { Keys } from '../keys.js';
import type { RedisLink } from '../redis/link.js';
import { disables } from '../toggles/values.js';
import { type Act, DISABLED, History, type NewAct } from './history.js';
import { hasRunOut, KeyAuditor, type KeyChange } from './key-auditor.js';

const DEADLINE_MS = 2000;

/** Logs who switched this instance's toggles, and adds to the history the changes that no command recorded. */
export class ToggleChanges {
  private readonly auditor: KeyAuditor;
  private refused = false;

  constructor(
    link: RedisLink,
    private readonly keys: Keys,
    private readonly log: Logger,
  ) {
    this.auditor = new KeyAuditor(new History((send) => link.call(DEADLINE_MS, send), keys), {
      valueOf,
      explain: (change, last) => this.explain(change, last),
      onAct: (change, act) => act && isSwitch(change) && this.logAct(change, act),
      onRefused: (change, error) => isSwitch(change) && this.logRefusal(error),
    });
  }

  onRead(key: string, text: string | undefined, sentAt: number): void {
    if (disables(text) !== undefined) this.auditor.onRead(key, valueOf(text), sentAt);
  }

  private explain({ key, value, before }: KeyChange, last: Act | undefined): NewAct | undefined {
    const stem = this.keys.toggle('');
    const name = key.startsWith(stem) ? key.slice(stem.length) : key;
    if (value) return { action: 'disable', name, value, detail: 'the key was set by hand' };
    if (last) {
      const detail = hasRunOut(last) ? 'its time ran out' : 'the key expired or was changed by hand';
      return { action: 'enable', name, detail };
    }
    // A Redis that has lost its data has lost the history too.
    return before
      ? { action: 'enable', name, detail: 'Redis lost the key, or it was deleted by hand' }
      : undefined;
  }

  private logAct({ key, value }: KeyChange, { name, by, reason, detail, until }: Act): void {
    const line = `${name} was ${value ? 'disabled' : 'enabled'}${by ? ` by ${by}` : ''}`;
    const why = reason ?? detail;
    this.log[value ? 'warn' : 'info']({ key, by, reason, until }, why ? `${line}: ${why}` : line);
  }

  private logRefusal(error: unknown): void {
    if (this.refused) return;
    this.refused = true;
    this.log.warn(`${messageOf(error)} This instance can't log who switches it, or add to the history.`);
  }
}

function valueOf(text: string | undefined): string | undefined {
  return disables(text) ? DISABLED : undefined;
}

/** False for the first read of a key that doesn't disable. */
function isSwitch({ value, before }: KeyChange): boolean {
  return value !== before;
}
