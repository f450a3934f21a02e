import type { Delivery } from '../core/delivery.js';

/** Counts the deliveries in a reader's lines, and queues those of the lines that may be able to move. */
export class Lines {
  waiting = 0;
  /** Those that wait here for a key, and so are in no other message's way. A lane's are not counted. */
  aside = 0;
  /** A counter that rises whenever a delivery joins or leaves the line of a limit. */
  changes = 0;
  onOpen = (): void => {};
  private first: Line | undefined = undefined;
  private last: Line | undefined = undefined;

  open(line: Line): void {
    if (!line.nextOpen && line !== this.last) {
      if (this.last) this.last.nextOpen = line;
      else this.first = line;
      this.last = line;
    }
    this.onOpen();
  }

  /** The line that opened first, of those that are not empty. */
  firstOpen(): Line | undefined {
    while (this.first?.size === 0) this.close(this.first);
    return this.first;
  }

  /** Deliveries leave only the first open line, so no other can be found to be stuck. */
  close(line: Line): void {
    if (line !== this.first) return;
    this.first = line.nextOpen;
    line.nextOpen = undefined;
    if (!this.first) this.last = undefined;
  }
}

/**
 * Deliveries that wait for the same thing, oldest first. Whoever sends a delivery to a line must open it when that
 * thing may have come. The scheduler then takes deliveries from the front, until one is sent back to it.
 */
export class Line {
  size = 0;
  first: Delivery | undefined = undefined;
  /** The line that opened after this one. */
  nextOpen: Line | undefined = undefined;
  private last: Delivery | undefined = undefined;

  constructor(protected readonly owner: Lines) {}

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
