import type { Delivery, Step } from './delivery.js';

/** A place in the pipeline where deliveries wait their turn. Intake bounds its line. */
export class Gate {
  readonly line = new Set<Delivery>();
  private releasing = false;

  constructor(
    private readonly isOpen: () => boolean,
    private readonly next: Step,
  ) {}

  readonly enter: Step = (delivery) => {
    if (this.line.size === 0 && this.isOpen()) this.next(delivery);
    else delivery.line = this.line.add(delivery);
  };

  /** Lets deliveries through for as long as it is open. */
  release(): void {
    // A handler that returns at once frees its slot, and so asks for a release, from inside this loop.
    if (this.line.size === 0 || this.releasing) return;
    this.releasing = true;
    for (const delivery of this.line) {
      if (!this.isOpen()) break;
      this.line.delete(delivery);
      delivery.line = undefined;
      this.next(delivery);
    }
    this.releasing = false;
  }
}
