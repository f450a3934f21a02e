/** Runs a step again and again, one at a time. The step gives the pause before the next, and never rejects. */
export class Loop {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  /** On the clock of `performance.now()`. */
  private nextAt = Infinity;
  private state: 'new' | 'started' | 'stopped' = 'new';

  constructor(private readonly step: () => Promise<number>) {}

  start(): void {
    if (this.state !== 'new') return;
    this.state = 'started';
    this.runWithin(0);
  }

  /** Brings the next step forward. */
  runWithin(ms: number): void {
    const at = performance.now() + ms;
    if (this.state !== 'started' || at >= this.nextAt) return;
    this.nextAt = at;
    if (!this.running) this.schedule();
  }

  /** Resolves once the step that is running has ended. */
  async stop(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.timer);
    await this.running;
  }

  private schedule(): void {
    clearTimeout(this.timer);
    const ms = this.nextAt - performance.now();
    if (ms > 0) this.timer = setTimeout(this.run, ms);
    else this.run();
  }

  private readonly run = (): void => {
    this.nextAt = Infinity;
    this.running = this.step().then((pause) => {
      this.running = undefined;
      this.nextAt = Math.min(this.nextAt, performance.now() + pause);
      if (this.state === 'started') this.schedule();
    });
  };
}
