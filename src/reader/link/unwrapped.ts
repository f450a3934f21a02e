import type { Incoming, Origin } from '../core/incoming.js';

/** A message from one of the reader's own topics, without the header that it had there. */
export class Unwrapped implements Incoming {
  readonly id: string;
  readonly attempts: number;
  readonly timestampMs: number;
  readonly timestampNs: number | undefined;
  readonly origin: Origin;
  readonly touchedAt: number | undefined;

  constructor(
    private readonly wrapped: Incoming,
    readonly body: Buffer,
    readonly again: boolean,
  ) {
    this.id = wrapped.id;
    this.attempts = wrapped.attempts;
    this.timestampMs = wrapped.timestampMs;
    this.timestampNs = wrapped.timestampNs;
    this.origin = wrapped.origin;
    this.touchedAt = wrapped.touchedAt;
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
