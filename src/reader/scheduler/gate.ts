import type { Delivery } from '../core/delivery.js';
import { ASKING, type Limit, type Wait } from '../core/shapes.js';
import type { Common } from './common.js';
import { Line } from './line.js';
import { Pace } from './pace.js';
import type { Timer } from './timers.js';

/** A limit counts as reached, in the status too, for this long after it has held a message back. */
export const RECENT_MS = 1000;

/** The deliveries that wait for one key of one limit. It is kept only while it has any. */
export class KeyLine extends Line {
  /** What the limit last said. */
  wait: Wait = ASKING;
  /** What the dearest batch that was refused would cost. */
  batchCost = 0;
  private timer: Timer | undefined = undefined;

  constructor(
    readonly key: string,
    private readonly home: Map<string, KeyLine>,
    private readonly isAside: boolean,
    private readonly common: Common,
  ) {
    super(common.lines);
  }

  waitFor(wait: Wait): this {
    this.wait = wait;
    if (wait.until !== undefined)
      (this.timer ??= this.common.timers.create(() => this.open())).by(wait.until);
    return this;
  }

  protected override resized(by: number, { message }: Delivery): void {
    this.owner.changes += 1;
    if (this.isAside && !message.lane) this.owner.aside += by;
    if (this.size > 0) return;
    this.home.delete(this.key);
    this.timer?.cancel();
  }
}

/** The scheduler's side of one limit: who waits for it, by key. */
export class Gate {
  /** Those that the limit has told to wait. */
  readonly waiting = new Map<string, KeyLine>();
  /** Under a partial limit, those that wait for Redis's answer. They may yet be postponed. */
  readonly asking = new Map<string, KeyLine>();
  /** Keys to lease for after this tick. */
  toLease = new Set<string>();
  readonly pace = new Pace();
  /** The gate's place in the order in which limits are asked. */
  order = 0;
  wasActive = false;
  /** When it last told a message to wait, and last had one turned away. */
  waitedAt = -Infinity;
  refusedAt = -Infinity;
  private readonly keyAt: number;
  private readonly costAt: number;

  /** `measures` lists the reader's functions for keys and costs. A delivery keeps what each gave in the same place. */
  constructor(
    readonly limit: Limit,
    private readonly common: Common,
    private readonly measures: object[],
  ) {
    for (const each of [limit.keyOf, limit.costOf]) if (each && !measures.includes(each)) measures.push(each);
    this.keyAt = measures.findIndex((each) => each === limit.keyOf);
    this.costAt = measures.findIndex((each) => each === limit.costOf);
  }

  keyOf(delivery: Delivery): string {
    if (this.keyAt < 0) return '';
    return (this.measuresOf(delivery)[this.keyAt] ??= this.limit.keyOf!(delivery)) as string;
  }

  costOf(delivery: Delivery): number {
    if (this.costAt < 0) return 1;
    return (this.measuresOf(delivery)[this.costAt] ??= this.limit.costOf!(delivery)) as number;
  }

  /** Whether it is a rate for all messages that has lately made one wait. */
  isPacing(): boolean {
    const { clock } = this.common;
    return !this.limit.release && !this.limit.partial && clock.now() - this.waitedAt < RECENT_MS;
  }

  /** The caller must put a delivery in it. */
  lineFor(key: string, wait: Wait, isKept = true): KeyLine {
    const home = isKept ? this.waiting : this.asking;
    let line = home.get(key);
    if (!line) {
      const isAside = isKept && (this.limit.partial === true || key !== '');
      home.set(key, (line = new KeyLine(key, home, isAside, this.common)));
    }
    return line.waitFor(wait);
  }

  lines(): KeyLine[] {
    return [...this.waiting.values(), ...this.asking.values()];
  }

  wake(key?: string): void {
    if (key === undefined) {
      // Those without a key go first, which under a recovery are the messages that have not failed.
      this.waiting.get('')?.open();
      for (const line of this.lines()) line.open();
    } else {
      if (this.waiting.size > 0) this.waiting.get(key)?.open();
      if (this.asking.size > 0) this.asking.get(key)?.open();
    }
  }

  private measuresOf(delivery: Delivery): (string | number)[] {
    return (delivery.measures ??= new Array<string | number>(this.measures.length));
  }
}
