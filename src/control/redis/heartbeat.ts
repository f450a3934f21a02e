export const BEAT_MS = 250;

/** An instance's one timer for all that it reads from Redis or reports there again and again. */
export class Heartbeat {
  private readonly jobs: { beats: number; run(): void }[] = [];
  private beats = 0;
  private readonly timer = setInterval(() => {
    this.beats += 1;
    for (const job of this.jobs) if (this.beats % job.beats === 0) job.run();
  }, BEAT_MS);

  /** Jobs that are due together run in one tick, so their commands leave in one write. */
  every(ms: number, run: () => void): void {
    this.jobs.push({ beats: Math.max(1, Math.round(ms / BEAT_MS)), run });
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
