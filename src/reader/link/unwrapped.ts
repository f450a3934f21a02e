import type { Incoming, Origin } from '../core/incoming.js';

type FromHeader = Partial<
  Pick<Incoming, 'id' | 'attempts' | 'timestampMs' | 'timestampNs' | 'again' | 'lane' | 'damage'>
>;

/** A message from one of the reader's own topics, as it was before it got the header that it had there. */
export class Unwrapped implements Incoming {
  readonly id: string;
  readonly attempts: number;
  readonly timestampMs: number;
  readonly timestampNs: number | undefined;
  readonly origin: Origin;
  readonly touchedAt: number | undefined;
  readonly again: boolean | undefined;
  readonly lane: Incoming['lane'];
  readonly damage: string | undefined;

  constructor(
    private readonly wrapped: Incoming,
    readonly body: Buffer,
    header: FromHeader,
  ) {
    this.id = header.id ?? wrapped.id;
    this.attempts = header.attempts ?? wrapped.attempts;
    this.timestampMs = header.timestampMs ?? wrapped.timestampMs;
    this.timestampNs = header.timestampNs ?? wrapped.timestampNs;
    this.origin = wrapped.origin;
    this.touchedAt = wrapped.touchedAt;
    this.again = header.again;
    this.lane = header.lane;
    this.damage = header.damage;
  }

  finish(): void {
    this.wrapped.finish();
  }

  requeue(delay: number): void {
    this.wrapped.requeue(delay);
  }

  touch(): void {
    this.wrapped.touch();
  }
}
