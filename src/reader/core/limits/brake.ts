import type { Capacity, HoldReason, Limit, Scheduling } from '../shapes.js';

/** A limit that its owner puts on and takes off. It acts through its capacity alone. */
export class Brake implements Limit {
  private state: { capacity: Capacity; hold: HoldReason | undefined } | undefined;

  constructor(private readonly scheduler: Pick<Scheduling, 'update'>) {}

  get active(): boolean {
    return this.state !== undefined;
  }

  /** Without `hold`, the status doesn't mention it. */
  set(capacity: Capacity, hold?: HoldReason): void {
    this.state = { capacity, hold };
    this.scheduler.update();
  }

  close(hold: HoldReason): void {
    this.set({ closed: { reason: hold.reason } }, hold);
  }

  lift(): void {
    if (!this.state) return;
    this.state = undefined;
    this.scheduler.update();
  }

  check(): undefined {}

  capacity(): Capacity {
    return this.state?.capacity ?? {};
  }

  holds(): HoldReason[] {
    return this.state?.hold ? [this.state.hold] : [];
  }
}
