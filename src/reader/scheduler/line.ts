import type { Delivery } from '../core/delivery.js';

/** What a line needs of its scheduler. */
export interface LineOwner {
  /** The deliveries in all of its lines. */
  waiting: number;
  open(line: Line): void;
}

/** Counts the deliveries in a reader's lines, and knows which of the lines may be able to move. */
export class Lines implements LineOwner {
  waiting = 0;
  onOpen = (): void => {};
  private readonly opened = new Set<Line>();

  open(line: Line): void {
    this.opened.add(line);
    this.onOpen();
  }

  close(line: Line): void {
    this.opened.delete(line);
  }

  /** The line that opened first, of those that are not empty. */
  firstOpen(): Line | undefined {
    if (this.opened.size === 0) return undefined;
    for (const line of this.opened) {
      if (line.size > 0) return line;
      this.opened.delete(line);
    }
    return undefined;
  }
}

/**
 * Deliveries that wait for the same thing, oldest first. Whoever sends a delivery to a line must open it when that
 * thing may have come. The scheduler then takes deliveries from the front, until one is sent back to it.
 */
export class Line {
  size = 0;
  first: Delivery | undefined = undefined;
  private last: Delivery | undefined = undefined;

  constructor(private readonly owner: LineOwner) {}

  open(): void {
    if (this.size > 0) this.owner.open(this);
  }

  /** A delivery waits in one line at most, so it leaves any other. */
  push(delivery: Delivery): void {
    delivery.line?.remove(delivery);
    this.link(delivery, this.last, undefined);
  }

  unshift(delivery: Delivery): void {
    this.link(delivery, undefined, this.first);
  }

  remove(delivery: Delivery): void {
    const { ahead, behind } = delivery;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    delivery.line = delivery.ahead = delivery.behind = undefined;
    this.size -= 1;
    this.owner.waiting -= 1;
    this.resized?.(-1, delivery);
  }

  /** A copy of its front. */
  peek(count = Infinity): Delivery[] {
    const front: Delivery[] = [];
    for (let each = this.first; each && front.length < count; each = each.behind) front.push(each);
    return front;
  }

  /** A delivery has joined or left. */
  protected resized?(by: 1 | -1, delivery: Delivery): void;

  private link(delivery: Delivery, ahead: Delivery | undefined, behind: Delivery | undefined): void {
    delivery.line = this;
    delivery.ahead = ahead;
    delivery.behind = behind;
    if (ahead) ahead.behind = delivery;
    else this.first = delivery;
    if (behind) behind.ahead = delivery;
    else this.last = delivery;
    this.size += 1;
    this.owner.waiting += 1;
    this.resized?.(1, delivery);
  }
}
