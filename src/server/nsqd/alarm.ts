const MAX_TIMER_MS = 2 ** 31 - 1;

/** One timer for the earliest of many deadlines. Times are those of `performance.now()`, which never steps. */
export class Alarm {
  private time = Infinity;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly ring: () => void) {}

  /** Rings once at `time`, unless it is set to ring sooner. It may ring a millisecond early. */
  ringBy(time: number): void {
    if (time >= this.time) return;
    clearTimeout(this.timer);
    this.time = time;
    const wait = Math.min(Math.ceil(time - performance.now()), MAX_TIMER_MS);
    this.timer = setTimeout(this.fire, Math.max(1, wait));
  }

  ringWithin(ms: number): void {
    this.ringBy(performance.now() + ms);
  }

  /** For good: it can't be set again. */
  stop(): void {
    clearTimeout(this.timer);
    this.time = -Infinity;
  }

  private readonly fire = (): void => {
    this.time = Infinity;
    this.ring();
  };
}
