import type { Logger } from 'pino';
import type { Control } from '../control/control.js';
import { QueueReaderError } from '../errors.js';
import type { ReaderCounts } from '../reader-status.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { Answers } from './answers.js';
import { Calls, type Slots } from './calls.js';
import type { Clock } from './clock.js';
import type { ReaderDefinition } from './definition.js';
import { Delivery, type Incoming, InFlight, type Step } from './delivery.js';
import type { Host, Verdict } from './host.js';
import { Journal } from './journal.js';
import type { Answer } from './outcomes.js';
import { buildPipeline } from './pipeline.js';
import { Toggle } from './policies/toggle.js';
import { Sweep } from './sweep.js';
import { Throttle } from './throttle.js';
import type { Link, Transport } from './transport.js';

/** What the readers of one service share. */
export interface Surroundings {
  log: Logger;
  clock: Clock;
  control: Control;
  telemetry: Pick<Telemetry, 'handlerTimer' | 'lagTimer'>;
  transport: Transport;
}

const SHUTTING_DOWN = { name: 'handedBack', reason: 'shutting down', delay: 0 } as const;

/** A reader from its start to the end of its drain: the parts, and the wiring between them. */
export class Run implements Host {
  readonly id: string;
  readonly maxInFlight: number;
  readonly clock: Clock;
  readonly control: Control;
  readonly log: Logger;
  readonly throttle: Throttle;
  readonly inFlight = new InFlight();
  readonly journal: Journal;
  readonly link: Link;
  readonly toggle: Toggle;
  /** Promises of the user's code, other than handler calls, that a delivery is waiting for. */
  awaiting = 0;
  private readonly answers: Answers;
  private readonly calls: Calls;
  private readonly sweep: Sweep;
  private readonly roomListeners: (() => void)[] = [];
  private readonly verdictListeners: ((verdict: Verdict, delivery: Delivery) => void)[] = [];
  private readonly stopListeners: (() => void | Promise<unknown>)[] = [];
  private pipeline: Step;
  private ceiling = 0;
  private onIdle: (() => void) | undefined;

  constructor(
    definition: ReaderDefinition,
    surroundings: Surroundings,
    private readonly counts: ReaderCounts,
    private readonly slots: Slots,
    toggleKeys: string[],
  ) {
    const { id, maxInFlight, topic, channel, timeout, routes } = definition;
    const { clock, control, telemetry, transport } = surroundings;
    const { inFlight } = this;
    const log = surroundings.log.child({ reader: id });
    const scope = { topic, channel, log };
    const journal = new Journal(log);
    const throttle = new Throttle(maxInFlight, clock, this.adjust);
    const link = transport(definition, {
      journal,
      onMessage: this.receive,
      onDisconnect: () => this.sweep.run(),
      onLost: (address, messageId) => this.lose(address, messageId),
    });
    const answers = new Answers({
      definition,
      scope,
      counts,
      inFlight,
      journal,
      link,
      track: this.track,
      onEnd: ({ message }, answer) => {
        link.ended?.(message, answer);
        if (inFlight.size === 0) this.onIdle?.();
      },
    });
    const calls = new Calls({
      definition,
      scope,
      clock,
      throttle,
      answers,
      timers: routes.map(({ timed }) => telemetry.handlerTimer(id, timed)),
      lag: telemetry.lagTimer(id),
      onVerdict: (verdict, delivery) => {
        for (const listener of this.verdictListeners) listener(verdict, delivery);
      },
      slots,
    });
    slots.onChange = this.adjust;
    this.id = id;
    this.maxInFlight = maxInFlight;
    this.clock = clock;
    this.control = control;
    this.log = log;
    this.journal = journal;
    this.throttle = throttle;
    this.link = link;
    this.answers = answers;
    this.calls = calls;
    this.sweep = new Sweep({ timeout, clock, inFlight, throttle, slots, calls, answers });
    this.toggle = new Toggle(this, definition.toggle, toggleKeys);
    this.pipeline = buildPipeline(this, definition, this.toggle, calls);
    this.adjust();
  }

  /** Stops intake, hands back what has not started, and waits for the rest until the deadline. */
  async drain(timeoutMs: number): Promise<void> {
    this.throttle.hold({ by: 'shutdown', ceiling: 0, reason: SHUTTING_DOWN.reason });
    this.pipeline = (delivery) => this.answer(delivery, SHUTTING_DOWN);
    this.answerUnstarted(() => SHUTTING_DOWN);
    if (this.inFlight.size > 0) {
      await new Promise<void>((resolve) => {
        const cancel = this.clock.after(timeoutMs, () => this.giveUp());
        this.onIdle = () => (cancel(), resolve());
      });
    }
    await Promise.all([this.link.close(), ...this.stopListeners.map(async (listener) => listener())]);
    this.sweep.stop();
    this.journal.close();
  }

  hasRoom(): boolean {
    return this.calls.hasRoom();
  }

  answer(delivery: Delivery, answer: Answer): void {
    this.answers.answer(delivery, answer);
  }

  answerUnstarted(answer: (delivery: Delivery) => Answer): void {
    for (const each of this.inFlight.all()) if (each.state === 'unstarted') this.answer(each, answer(each));
  }

  fail(delivery: Delivery, error: unknown): void {
    this.answers.fail(delivery, error);
  }

  resume<Value>(delivery: Delivery, promise: PromiseLike<Value>, then: (value: Value) => void): void {
    const settled = Promise.resolve(promise).then(
      (value) => (delivery.state === 'unstarted' ? then(value) : undefined),
      (error: unknown) => this.fail(delivery, error),
    );
    this.track(settled);
  }

  onRoom(listener: () => void): void {
    this.roomListeners.push(listener);
  }

  onVerdict(listener: (verdict: Verdict, delivery: Delivery) => void): void {
    this.verdictListeners.push(listener);
  }

  onStop(listener: () => void | Promise<unknown>): void {
    this.stopListeners.push(listener);
  }

  private readonly receive = (message: Incoming): void => {
    const delivery = new Delivery(message, message.touchedAt ?? this.clock.now());
    this.counts.received += 1;
    this.inFlight.add(delivery);
    this.sweep.schedule();
    this.pipeline(delivery);
  };

  /** The only writer of intake. A stuck call's message is back with nsqd, which would fill its slot. */
  private readonly adjust = (): void => {
    const ceiling = Math.min(this.throttle.ceiling, this.maxInFlight - this.slots.stuck);
    if (ceiling !== this.ceiling) this.link.setCeiling((this.ceiling = ceiling));
    for (const listener of this.roomListeners) listener();
  };

  private readonly track = (work: PromiseLike<void>): void => {
    this.awaiting += 1;
    work.then(() => (this.awaiting -= 1));
  };

  private lose(address: string, id: string): void {
    const delivery = this.inFlight.all().find(({ message, touchedAt, arrivedAt, lost }) => {
      // Only a touch can be refused for a message that is still here. Its redelivery has the same id.
      return touchedAt > arrivedAt && !lost && message.origin.address === address && message.id === id;
    });
    if (delivery) this.answers.lose(delivery, 'it timed out');
    else this.journal.write('warn', 'nsqd refused a late answer, and will deliver the message again');
  }

  private giveUp(): void {
    const left = this.inFlight.all();
    this.log.warn(
      { messages: left.length },
      'shutdownTimeout has passed, so what is still running is requeued',
    );
    const error = new QueueReaderError(
      'CLOSED',
      'The service is shutting down, and shutdownTimeout has passed',
    );
    for (const delivery of left) {
      if (delivery.call?.state === 'running') this.calls.abandon(delivery.call, error);
      this.answers.end(delivery, { ...SHUTTING_DOWN, name: 'requeued' });
    }
  }
}
