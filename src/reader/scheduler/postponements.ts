import type { Delivery } from '../core/delivery.js';
import type { Answer } from '../core/outcomes.js';
import type { HoldReason } from '../core/shapes.js';
import type { Common } from './common.js';
import { Line } from './line.js';
import type { Timer } from './timers.js';

/** How often messages that can't be postponed are looked at again, and how finely due times are counted. */
const TICK_MS = 100;
/** How often the fleet is told of this instance's count. */
const REPORT_MS = 1000;
/** Go nsqd scans for due messages every 100 ms, but may take 5 s to begin on a new channel. They count until then. */
const SCAN = { everyMs: 100, firstMs: 5000 };
/** Room is reserved ahead, for at most this part of the cap. */
const RESERVE_SHARE = 1 / 32;
/** The fleet is told when the messages are due in at most this many steps, so that the count falls if this instance ends. */
const STEPS = 16;

interface PostponementsParts extends Common {
  isFair: boolean;
}

/** Keeps the fleet's postponed messages within `maxPostponed`. At the cap they wait here, and so fill the intake. */
export class Postponements {
  /** How many of this instance's postponed messages come due in each tick. */
  private readonly dueIn = new Map<number, number>();
  private count = 0;
  /** Until then, nsqd may keep messages that are due. */
  private firstScanAt: number | undefined;
  /** This instance's part of the cap, as the fleet last granted it. */
  private allowance = 0;
  private askedAt = -Infinity;
  private asking = false;
  private full = false;
  private blockedAt = -Infinity;
  private line: Line | undefined;
  private readonly timer: Timer;
  private stopped = false;

  constructor(private readonly parts: PostponementsParts) {
    this.timer = parts.timers.create((now) => this.tick(now));
  }

  /** The delay is asked for only once there is room. */
  request({ history }: Delivery, reason: string, delayOf: () => number): Answer | Line {
    const { clock, definition, lines } = this.parts;
    if (definition.maxPostponed === Infinity) return { name: 'handedBack', reason, delay: delayOf() };
    const now = clock.now();
    this.timer.by(now + TICK_MS);
    // A message that has come back from waiting shows that nsqd is scanning.
    if (history.waits > 0) this.firstScanAt = -Infinity;
    if (this.count >= this.allowance) {
      if (this.full) this.blockedAt = now;
      else this.ask(true);
      return (this.line ??= new Line(lines));
    }
    const delay = delayOf();
    this.firstScanAt ??= now + SCAN.firstMs;
    const tick = Math.ceil((now + delay + SCAN.everyMs) / TICK_MS);
    this.dueIn.set(tick, (this.dueIn.get(tick) ?? 0) + 1);
    this.count += 1;
    return { name: 'handedBack', reason, delay };
  }

  holds(): HoldReason[] {
    const { clock, definition, isFair } = this.parts;
    if (!this.full || clock.now() - this.blockedAt > 3 * TICK_MS) return [];
    const advice = isFair ? '' : '. If one key floods the reader, @Fair lets the others pass';
    const reached = `maxPostponed is reached (${definition.maxPostponed})`;
    return [
      {
        by: 'postponed',
        reason: `${reached}, so messages over a limit wait here, and others behind them${advice}`,
      },
    ];
  }

  /** The fleet goes on counting what this instance postponed, each until it is due. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timer.cancel();
    if (this.allowance > 0) await this.reserve(this.count);
  }

  private tick(now: number): void {
    for (const [tick, count] of this.dueIn) {
      if (this.returnOf(tick) > now) continue;
      this.dueIn.delete(tick);
      this.count -= count;
    }
    const waiting = (this.line?.size ?? 0) > 0;
    if (now - this.askedAt >= REPORT_MS) this.ask(waiting);
    this.askAgain();
    if (waiting || this.allowance > 0 || this.count > 0) this.timer.within(TICK_MS);
    else this.full = false;
  }

  private returnOf(tick: number): number {
    return Math.max(tick * TICK_MS, this.firstScanAt! + SCAN.everyMs);
  }

  private ask(more: boolean): void {
    if (this.asking || this.stopped) return;
    const wanted = this.count + (more ? Math.ceil(this.parts.definition.maxPostponed * RESERVE_SHARE) : 0);
    this.asking = true;
    this.askedAt = this.parts.clock.now();
    // What is being given up must not be used meanwhile.
    this.allowance = Math.min(this.allowance, wanted);
    void this.reserve(wanted).then((granted) => {
      this.asking = false;
      this.allowance = granted;
      this.full = granted < wanted || (more && granted === 0);
      this.askAgain();
    });
  }

  private reserve(wanted: number): Promise<number> {
    const { clock, control, definition } = this.parts;
    const due: [inMs: number, count: number][] = [];
    const ticks = [...this.dueIn].sort(([a], [b]) => a - b);
    let count = 0;
    for (const [at, [tick, added]] of ticks.entries()) {
      count += added;
      if (count < this.count / STEPS && at < ticks.length - 1) continue;
      due.push([Math.max(0, Math.ceil(this.returnOf(tick) - clock.now())), count]);
      count = 0;
    }
    const reservation = { cap: definition.maxPostponed, wanted, due, last: this.stopped };
    return control.postponed.reserve(definition.id, reservation);
  }

  /** Each waits for its own key too, so all of them are asked about again, and not only the first. */
  private askAgain(): void {
    const { line } = this;
    this.line = undefined;
    line?.open();
  }
}
