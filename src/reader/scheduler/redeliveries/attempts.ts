import { type AttemptChange, unexplained } from '../../../control/attempts/record.js';
import type { Call, Delivery } from '../../core/delivery.js';
import type { Answer } from '../../core/outcomes.js';
import type { Admission } from '../../core/shapes.js';
import type { Common } from '../common.js';
import type { Timer } from '../timers.js';

/** How often an instance says that a call of its own is still running past its timeout. */
const RENEW_MS = 1000;
/** Another waits this long to see whether it is said again, unless it was last said this long ago. */
const LISTEN = { ms: 2500, staleMs: 60_000 };
/** After so many strikes a message runs alone, and a death under it is a mark. */
export const STRIKES = 2;

/**
 * nsqd counts deliveries, and can't say why a message came back. So each answer that has it come back is recorded,
 * and read on its next delivery. A first delivery that finishes costs nothing.
 */
export class Attempts {
  /** The identities of messages whose call runs on past its timeout. */
  private readonly overdue = new Set<string>();
  private readonly reader: string;
  private readonly renewal: Timer;
  private readonly listening = new Set<Timer>();
  private lastWrite: Promise<void> | undefined;

  constructor(private readonly parts: Common) {
    this.reader = parts.definition.id;
    this.renewal = parts.timers.create(() => this.renew([...this.overdue]));
  }

  /** The first step of a redelivery. */
  async admit(delivery: Delivery): Promise<Admission> {
    const { clock, control } = this.parts;
    delivery.history = await control.attempts.read(this.reader, delivery.identity);
    if (delivery.history.runningAt > 0) await this.findOutFate(delivery);
    const delay = delivery.history.dueAt - clock.unixNow();
    return delay > 0 ? { name: 'handedBack', reason: 'it is not due yet', delay } : undefined;
  }

  deliveryEnded(delivery: Delivery, answer: Answer): void {
    const { control } = this.parts;
    const { call, history, lost, message } = delivery;
    // In the lane it goes on as if this delivery had not been.
    if (answer.tally === 'moved' && !lost) return;
    if (!lost && answer.name !== 'requeued' && answer.name !== 'handedBack') {
      // A record that Redis has said is not there need not be deleted.
      const mayHaveRecord =
        !history.shared || history.answers + history.marks + history.strikes > 0 || delivery.suspect;
      if (message.attempts !== 1 && mayHaveRecord)
        this.lastWrite = control.attempts.forget(this.reader, delivery.identity);
    } else if (lost || !answer.unrecorded || !control.attempts.areKept(this.reader)) {
      void this.add(delivery.identity, changeFor(delivery, answer, this.parts.clock.unixNow()));
      if (call?.state === 'stuck') this.followOverdue(delivery.identity, call);
    }
  }

  add(identity: string, change: AttemptChange): Promise<void> {
    return (this.lastWrite = this.parts.control.attempts.add(this.reader, identity, change));
  }

  /** A shutdown is no evidence against the calls that it gives up on. */
  stop(): Promise<void> | undefined {
    for (const timer of [this.renewal, ...this.listening]) timer.cancel();
    for (const identity of this.overdue) void this.add(identity, { runningAt: 0 });
    this.overdue.clear();
    return this.lastWrite;
  }

  /** The record says that the call is running for as long as this process lives to say so. */
  private followOverdue(identity: string, call: Call): void {
    this.overdue.add(identity);
    this.renew([identity]);
    call.onSettled(() => this.overdue.delete(identity) && void this.add(identity, { runningAt: 0 }));
  }

  private renew(identities: string[]): void {
    for (const identity of identities) void this.add(identity, { runningAt: this.parts.clock.unixNow() });
    if (identities.length > 0) this.renewal.within(RENEW_MS);
  }

  /** An earlier call ran past its timeout. If its process has since died under it, that counts against the message. */
  private async findOutFate(delivery: Delivery): Promise<void> {
    const { clock, control, timers } = this.parts;
    const { runningAt, shared } = delivery.history;
    if (!shared) return;
    if (clock.unixNow() - runningAt < LISTEN.staleMs) {
      await new Promise((resolve) => {
        const timer: Timer = timers.create(() => resolve(this.listening.delete(timer)));
        this.listening.add(timer.within(LISTEN.ms));
      });
      delivery.history = await control.attempts.read(this.reader, delivery.identity);
    }
    const { history, identity } = delivery;
    if (history.runningAt !== runningAt || !history.shared) return;
    const evidence = history.strikes < STRIKES ? 'strikes' : 'marks';
    delivery.history = { ...history, [evidence]: history[evidence] + 1 };
    await this.add(identity, { [evidence]: 1, runningAt: 0 });
  }
}

function changeFor(delivery: Delivery, answer: Answer, now: number): AttemptChange {
  const { call, history, lost, suspect, deliveries } = delivery;
  const { name, fault, slowDown, postponed, delay = 0 } = answer;
  // A suspect that was called and killed nothing is cleared of its earlier deliveries too.
  const cleared = suspect && (call || fault) ? unexplained(history, deliveries) : 0;
  const waited = slowDown !== undefined || postponed === true || (name === 'handedBack' && !(lost && call));
  const isDelayed = name === 'requeued' && !slowDown && !lost && delay > 0;
  return {
    delivery: deliveries,
    answers: 1 + cleared,
    // By nsqd's count, deliveries that got no answer are spent attempts.
    waits: Number(waited) + (history.basis === 'deliveries' ? 0 : cleared),
    slowDowns: Number(slowDown?.counts === true),
    failures: Number(fault === 'failed' && !lost),
    dueAt: isDelayed ? now + Math.floor(delay) : undefined,
    failedAt: name === 'requeued' && !waited && !lost ? now : undefined,
  };
}
