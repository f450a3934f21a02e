import type { Delivery } from '../../core/delivery.js';
import type { PolicyContext } from '../../core/policy.js';
import type { Capacity, HoldReason, Limit, Ticking, Wait } from '../../core/shapes.js';

export const KEY_DISABLED: Wait = { reason: 'its key is disabled', refuse: 'postpone' };

/** Lets no call start for the keys that a person has disabled, and none at all until it knows which they are. */
export class DisabledKeyLimit implements Limit, Ticking {
  active = true;
  readonly partial = true;
  /** Undefined until the first read. */
  keys: Set<string> | undefined;
  /** Resolves at the first read. */
  readonly ready: Promise<void>;
  readonly stop: () => void;
  private onRead = (): void => {};

  constructor(private readonly reader: PolicyContext) {
    const { clock, control, definition } = reader;
    this.ready = new Promise((resolve) => (this.onRead = resolve));
    this.stop = control.disabledKeys.watch(definition.id, () => this.tick(clock.now()));
    this.tick(clock.now());
  }

  /** A delivery has its tenant by the time that any limit is asked. */
  readonly keyOf = ({ tenant }: Delivery): string => tenant!.key;

  check(key: string): Wait | undefined {
    return this.keys?.has(key) ? KEY_DISABLED : undefined;
  }

  capacity(): Capacity {
    return this.keys ? {} : { closed: { reason: 'its disabled keys have not been read from Redis yet' } };
  }

  holds(): HoldReason[] {
    const count = this.keys?.size ?? 0;
    const reason = `${count === 1 ? '1 key is' : `${count} keys are`} disabled, and others go on`;
    return count > 0 ? [{ by: 'disabledKey', reason }] : [];
  }

  tick(now: number): void {
    const { clock, control, definition, scheduler } = this.reader;
    const unixNow = clock.unixNow();
    const disabled = control.disabledKeys
      .of(definition.id)
      ?.filter(({ until = Infinity }) => until > unixNow);
    if (!disabled) return;
    this.keys = new Set(disabled.map(({ key }) => key));
    this.active = disabled.length > 0;
    scheduler.tickAt(this, now + Math.min(...disabled.map(({ until = Infinity }) => until)) - unixNow);
    scheduler.update();
    scheduler.wake(this);
    this.onRead();
  }
}
