import { Alarm } from './alarm.js';
import type { Consumer } from './consumer.js';

/** The shortest time between two looks at every deadline. */
const SWEEP_MS = 50;

/** A delivery that has not been answered. */
export interface Flight {
  readonly key: number;
  readonly position: number;
  readonly attempts: number;
  readonly consumer: Consumer;
  /** In Unix milliseconds, if latencies are kept. */
  readonly publishedAt: number;
  readonly deliveredAt: number;
  deadline: number;
  /** What the checkpoint has of the message. Most are finished before it has anything. */
  entry: 'none' | 'outdated' | 'current';
}

/** A channel's messages in flight, by the key of their ID. One sweep finds all that have timed out. */
export class Flights {
  private readonly byKey = new Map<number, Flight>();
  private readonly alarm = new Alarm(() => this.sweep());

  constructor(
    private total: { count: number },
    private readonly onTimeout: (flight: Flight) => void,
  ) {}

  get size(): number {
    return this.byKey.size;
  }

  get(key: number): Flight | undefined {
    return this.byKey.get(key);
  }

  all(): Iterable<Flight> {
    return this.byKey.values();
  }

  add(flight: Flight): void {
    this.byKey.set(flight.key, flight);
    flight.consumer.inFlightCount += 1;
    this.total.count += 1;
    this.alarm.ringBy(flight.deadline);
  }

  remove(flight: Flight): void {
    this.byKey.delete(flight.key);
    flight.consumer.inFlightCount -= 1;
    this.total.count -= 1;
  }

  stop(): void {
    this.alarm.stop();
    // They stay for the last checkpoint, and no longer count.
    this.total.count -= this.size;
    this.total = { count: this.size };
  }

  private sweep(): void {
    const now = performance.now();
    let next = Infinity;
    for (const flight of this.byKey.values()) {
      if (flight.deadline > now) {
        next = Math.min(next, flight.deadline);
      } else {
        this.remove(flight);
        this.onTimeout(flight);
      }
    }
    this.alarm.ringBy(Math.max(next, now + SWEEP_MS));
  }
}
