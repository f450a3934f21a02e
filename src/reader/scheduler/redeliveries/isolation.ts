import type { Clock } from '../../core/clock.js';
import type { Delivery } from '../../core/delivery.js';
import type { Line } from '../line.js';
import type { Timers } from '../timers.js';

/** Long enough for a read's messages to arrive, and for answers to pass through compression and TLS. */
const GAP_MS = 10;
/** How long a suspect waits for running calls. One that takes minutes must not stop the whole process. */
const DRAIN_MS = 5000;
const HELD_POLL_MS = 250;

/** One reader, as isolation sees it. */
export interface Member {
  readonly suspects: Line;
  /** Ordinary deliveries that wait for a suspect's turn to end. */
  readonly others: Line;
  readonly mayCall: boolean;
  /** None of the user's code is running for it. */
  readonly idle: boolean;
  flush(): void;
  /** Calls `begin` once the delivery is marked, and resolves when its turn is over. */
  runAlone(delivery: Delivery, begin: () => void): Promise<void>;
}

/** Gives the suspects of all readers of a service their turns: one at a time, with nothing else running. */
export class Isolation {
  /** Ordinary deliveries must wait. */
  active = false;
  /** The one delivery that may go on meanwhile. */
  suspect: Delivery | undefined = undefined;
  private readonly members = new Set<Member>();
  private takingTurns = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly timers: Timers,
  ) {}

  join(member: Member): void {
    this.members.add(member);
  }

  leave(member: Member): void {
    this.members.delete(member);
    if (this.members.size === 0) this.wake?.();
  }

  request(): void {
    if (!this.takingTurns) void this.takeTurns();
  }

  private async takeTurns(): Promise<void> {
    this.takingTurns = true;
    await this.sleep(GAP_MS);
    while ([...this.members].some(({ suspects }) => suspects.size > 0)) {
      await this.sleep(this.choose() ? await this.turn() : HELD_POLL_MS);
    }
    this.takingTurns = false;
  }

  /** Gives how long ordinary calls then have: as long as they were held up. */
  private async turn(): Promise<number> {
    const began = this.clock.now();
    const busy = (): boolean => [...this.members].some(({ idle }) => !idle);
    const wasBusy = busy();
    this.setActive(true);
    while (busy() && this.clock.now() - began < DRAIN_MS) await this.sleep(GAP_MS);
    for (const member of this.members) member.flush();
    await this.sleep(GAP_MS);
    const chosen = this.choose();
    await chosen?.member.runAlone(chosen.delivery, () => (this.suspect = chosen.delivery));
    this.suspect = undefined;
    const wanted = wasBusy || [...this.members].some(({ others }) => others.size > 0);
    this.setActive(false);
    return wanted ? this.clock.now() - began : 0;
  }

  /** At random: in nsqd's order, the same neighbours would be behind the killer at every start. */
  private choose(): { member: Member; delivery: Delivery } | undefined {
    const candidates = [...this.members]
      .filter(({ mayCall }) => mayCall)
      .flatMap((member) => member.suspects.peek().map((delivery) => ({ member, delivery })));
    return candidates[Math.floor(Math.random() * candidates.length)];
  }

  private setActive(active: boolean): void {
    this.active = active;
    if (!active) for (const member of this.members) member.others.open();
  }

  private sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.members.size === 0) return resolve();
      const timer = this.timers.create(() => resolve()).within(ms);
      this.wake = () => (timer.cancel(), resolve());
    });
  }
}
