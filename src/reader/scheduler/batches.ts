import type { Delivery } from '../core/delivery.js';
import type { BatchSettings } from '../core/policy.js';
import { whyExhausted } from '../core/retries.js';
import type { Common } from './common.js';
import { Line } from './line.js';
import { MAX_SLOW_DOWNS } from './slow-down/waits.js';
import type { Timer } from './timers.js';

/** After each throw, an item goes in a batch of this part of the size, until the bad one is alone. */
const SHRINK = 4;
/** When only the slots of idle nodes are free, a batch waits this long in case they are not idle. */
const GRACE_MS = 20;

/** The items of one route that go in batches of one size. */
interface Filling extends BatchSettings {
  line: Line;
  hurried: boolean;
}

interface BatchesParts extends Common {
  /** The most messages that nsqd would let the reader have now, and how many of those idle nodes may be keeping. */
  room(): { most: number; idle: number };
  onDue(this: void): void;
}

/** Admitted deliveries that wait for their batch to fill. */
export class Batches {
  inUse = false;
  private readonly fillings = new Map<string, Filling>();
  private readonly timer: Timer;
  private lastArrivedAt = 0;

  constructor(private readonly parts: BatchesParts) {
    this.timer = parts.timers.create(parts.onDue);
  }

  add(delivery: Delivery, batch: BatchSettings): void {
    const size = this.sizeFor(delivery, batch.size);
    const key = `${delivery.route} ${size}`;
    let filling = this.fillings.get(key);
    if (!filling) {
      filling = { line: new Line(this.parts.lines), size, wait: batch.wait, hurried: false };
      this.fillings.set(key, filling);
      this.inUse = true;
    }
    // An item that comes back from waiting for a limit does not wait for its batch a second time.
    delivery.batchedAt ??= this.lastArrivedAt = this.parts.clock.now();
    filling.line.push(delivery);
  }

  /** If the delivery waits for its batch to fill, that batch goes now. */
  hurry({ line }: Delivery): void {
    for (const filling of this.fillings.values()) {
      if (filling.line !== line) continue;
      filling.hurried = true;
      this.parts.onDue();
    }
  }

  /** A batch that is full, has waited long enough, or can't grow because nsqd will send no more. */
  next(): Filling | undefined {
    const { clock, lines } = this.parts;
    const now = clock.now();
    for (const filling of this.fillings.values()) {
      const { line, size, wait, hurried } = filling;
      filling.hurried &&= line.size > 0;
      if (!line.first) continue;
      if (line.size >= size || hurried) return filling;
      const { most, idle } = this.parts.room();
      const fullAt =
        lines.waiting >= most ? now : lines.waiting >= most - idle ? this.lastArrivedAt + GRACE_MS : Infinity;
      const dueAt = Math.min(line.first.batchedAt! + wait, fullAt);
      if (dueAt <= now) return filling;
      this.timer.by(dueAt);
    }
    return undefined;
  }

  stop(): void {
    this.timer.cancel();
  }

  private sizeFor(delivery: Delivery, size: number): number {
    const { failures, slowDowns } = delivery.history;
    const { clock, definition } = this.parts;
    if (delivery.suspect || slowDowns >= MAX_SLOW_DOWNS - 1) return 1;
    if (failures === 0) return size;
    const isLast = whyExhausted(definition.routes[delivery.route]!.retry, delivery, clock.unixNow());
    return isLast ? 1 : Math.ceil(size / SHRINK ** Math.min(failures, 16));
  }
}
