import type { Call, Delivery } from './delivery.js';

/** How much each call counts in the means, once there have been enough. */
const WEIGHT = 1 / 32;

/** The deliveries that have not ended, oldest first. A linked list, since every message joins and leaves it. */
export class InFlight {
  size = 0;
  /** Those whose call has begun. */
  started = 0;
  private first: Delivery | undefined;
  private last: Delivery | undefined;

  add(delivery: Delivery): void {
    delivery.previous = this.last;
    if (this.last) this.last.next = delivery;
    else this.first = delivery;
    this.last = delivery;
    this.size += 1;
  }

  remove(delivery: Delivery): void {
    const { previous, next } = delivery;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    delivery.previous = delivery.next = undefined;
    this.size -= 1;
    if (delivery.call) this.started -= 1;
  }

  /** A copy, so that the caller may end deliveries as it goes. */
  all(): Delivery[] {
    const all: Delivery[] = [];
    for (let delivery = this.first; delivery; delivery = delivery.next) all.push(delivery);
    return all;
  }

  /** The calls that are within their timeout, oldest first. */
  calls(): Call[] {
    const calls = this.all().flatMap(({ call }) => (call?.state === 'running' ? call : []));
    return [...new Set(calls)].sort((a, b) => a.sequence - b.sequence);
  }
}

/** A reader's count of calls. It outlives a drain, as a call that was given up on does. */
export class CallCounts {
  /** Calls that have not settled. */
  running = 0;
  /** The part of `running` that is past its timeout. */
  stuck = 0;
  /** The sequence number of the next call. */
  started = 0;
  /** The usual time of a call, and its usual number of messages. The time is a guess until one has ended. */
  meanMs = 1000;
  meanSize = 1;
  /** The identities of messages that are back with nsqd while their call still runs here. */
  readonly outlived = new Set<string>();
  /** A slot was freed, or became stuck. */
  onChange = (): void => {};
  private timed = 0;

  time(call: Call, ms: number): void {
    const weight = Math.max(WEIGHT, 1 / ++this.timed);
    this.meanMs += (ms - this.meanMs) * weight;
    this.meanSize += (call.deliveries.length - this.meanSize) * weight;
  }

  /** nsqd may deliver the call's messages again before it settles. */
  outlive(call: Call): void {
    for (const { identity } of call.deliveries) {
      if (this.outlived.has(identity)) continue;
      this.outlived.add(identity);
      call.onSettled(() => this.outlived.delete(identity));
    }
  }
}
