import type { Keys } from '../keys.js';
import type { RedisFeatures } from '../redis/features.js';
import type { ThrottleNote } from '../throttles/throttles.js';
import { describeThrottle, formatThrottle, parseThrottle, type ThrottleValue } from '../throttles/value.js';
import { type Act, History, type NewAct } from './history.js';
import { hasRunOut, KeyAuditor, type KeyChange } from './key-auditor.js';

const DEADLINE_MS = 2000;
const REREAD_MS = 5000;

/** Passes throttles on with who set them and why, and adds to the history the changes that no command recorded. */
export class ThrottleChanges {
  private readonly auditor: KeyAuditor;
  /** The names that have had a throttle, by key. Others are not audited. */
  private readonly names = new Map<string, string>();

  constructor(
    private readonly features: RedisFeatures,
    private readonly keys: Keys,
    private readonly onChange: (name: string, value: (ThrottleValue & ThrottleNote) | undefined) => void,
  ) {
    this.auditor = new KeyAuditor(new History((send) => features.link.call(DEADLINE_MS, send), keys), {
      valueOf: (text = '') => canonical(parseThrottle(text)),
      explain: (change, last) => this.explain(change, last),
      onAct: (change, act, first) => this.onAct(change, act, first),
      rereadMs: REREAD_MS,
    });
  }

  onRead(name: string, value: ThrottleValue | undefined): void {
    const key = this.keys.throttle(name);
    if (value) this.names.set(key, name);
    if (this.names.has(key) && this.auditor.onRead(key, canonical(value))) this.onChange(name, value);
  }

  private explain({ key, value }: KeyChange, last: Act | undefined): NewAct | undefined {
    const name = this.names.get(key)!;
    if (value) {
      const detail = `to ${describeThrottle(parseThrottle(value)!)}; the key was set by hand`;
      return { action: 'throttle', name, value, detail };
    }
    const detail = hasRunOut(last) ? 'its time ran out' : 'the key expired or was deleted by hand';
    return last && { action: 'unthrottle', name, detail };
  }

  private onAct({ key, value }: KeyChange, act: Act | undefined, first: boolean): void {
    const name = this.names.get(key)!;
    const throttle = value === undefined ? undefined : parseThrottle(value);
    const { by, reason, until }: ThrottleNote = act && act.value === value ? act : {};
    const line = throttle ? `is throttled to ${describeThrottle(throttle)}` : 'is no longer throttled';
    if (first) this.features.log[throttle ? 'warn' : 'info']({ by, reason, until }, `${name} ${line}`);
    if (throttle) this.onChange(name, { ...throttle, by, reason, until });
  }
}

function canonical(value: ThrottleValue | undefined): string | undefined {
  return value && formatThrottle(value);
}
