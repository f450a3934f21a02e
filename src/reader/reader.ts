import type { ReaderCounts, ReaderStatus } from '../reader-status.js';
import { Slots } from './calls.js';
import type { ReaderDefinition } from './definition.js';
import { Run, type Surroundings } from './run.js';

const PAUSED = { by: 'pause', ceiling: 0, reason: 'paused by the service' } as const;

/** One topic, consumed through one channel. It can start again after a drain, and keeps its counts. */
export class Reader {
  private phase: 'starting' | 'running' | 'draining' | 'stopped' = 'starting';
  private run: Run | undefined;
  private starting: Promise<void> | undefined;
  private draining: Promise<void> | undefined;
  private drains = 0;
  private paused = false;
  private readonly slots = new Slots();
  private readonly counts: ReaderCounts = {
    received: 0,
    finished: 0,
    skipped: 0,
    requeued: 0,
    dropped: 0,
    deadLettered: 0,
    handedBack: 0,
    lost: 0,
    failed: 0,
    timedOut: 0,
    invalid: 0,
  };

  constructor(
    readonly definition: ReaderDefinition,
    private readonly toggleKeys: string[],
  ) {}

  /** Whether a delivery is waiting for the user's code, and not just for time to pass. */
  get busy(): boolean {
    return (this.run?.awaiting ?? 0) + this.slots.running > this.slots.stuck;
  }

  /** Resolves once the toggle is known and each node has been tried. It never fails for the network. */
  async start(surroundings: Surroundings): Promise<void> {
    const { drains } = this;
    if (this.draining) await this.draining;
    // Another drain, such as the shutdown's, was asked for meanwhile, and the last word holds.
    if (this.drains !== drains) return;
    this.draining = undefined;
    return (this.starting ??= this.begin(surroundings));
  }

  drain(timeoutMs: number): Promise<void> {
    this.drains += 1;
    this.starting = undefined;
    return (this.draining ??= this.end(timeoutMs));
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.run?.throttle.hold(PAUSED);
    else this.run?.throttle.lift('pause');
  }

  status(): ReaderStatus {
    const { id, topic, channel, handler, maxInFlight, toggle } = this.definition;
    const { run, phase } = this;
    const { disabledBy = [], readAt } = run?.toggle.state ?? {};
    const holds = phase === 'stopped' ? [] : (run?.throttle.holds() ?? []);
    const active = disabledBy.length > 0 ? 'disabled' : holds.length > 0 ? 'held' : 'running';
    return {
      id,
      topic,
      channel,
      handler,
      state: phase === 'running' ? active : phase,
      holds,
      toggle: {
        keys: [...this.toggleKeys],
        disabledBy: [...disabledBy],
        whenDisabled: toggle.whenDisabled,
        readAt,
      },
      maxInFlight,
      inFlight: run?.inFlight.size ?? 0,
      running: this.slots.running,
      stuck: this.slots.stuck,
      connections: run?.link.connections ?? [],
      reachable: run?.link.reachable ?? false,
      counts: { ...this.counts },
      problems: [...(run?.journal.problems.values() ?? [])],
      lastError: run?.journal.lastError,
    };
  }

  private async begin(surroundings: Surroundings): Promise<void> {
    const run = new Run(this.definition, surroundings, this.counts, this.slots, this.toggleKeys);
    this.run = run;
    this.phase = 'starting';
    this.setPaused(this.paused);
    await Promise.all([run.toggle.settled, run.link.start()]);
    if (this.run === run && this.phase === 'starting') this.phase = 'running';
  }

  private async end(timeoutMs: number): Promise<void> {
    this.phase = 'draining';
    await this.run?.drain(timeoutMs);
    this.phase = 'stopped';
  }
}
