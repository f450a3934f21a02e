import { isThenable } from '../core/callbacks.js';
import { Call, type Delivery } from '../core/delivery.js';
import type { Answer } from '../core/outcomes.js';
import type { Admission, Wait } from '../core/shapes.js';
import type { TimeSlice } from '../core/time-slice.js';
import type { Batches } from './batches.js';
import type { Answers } from './calls/answers.js';
import { type AsyncContexts, currentContext } from './calls/async-contexts.js';
import type { Calls } from './calls/calls.js';
import type { Common } from './common.js';
import type { Fairness } from './fair/fairness.js';
import { KeyLine } from './gate.js';
import type { Candidates, Gates } from './gates.js';
import type { Intake } from './intake.js';
import { Line } from './line.js';
import type { Suspects } from './redeliveries/suspects.js';
import type { Decision, RouteParts } from './routes.js';
import type { Waiting } from './waiting.js';

const NOW = Promise.resolve();

interface SchedulerParts extends Common {
  gates: Gates;
  intake: Intake;
  waiting: Waiting;
  batches: Batches;
  suspects: Suspects;
  calls: Calls;
  contexts: AsyncContexts;
  answers: Answers;
  fair: Fairness | undefined;
}

/**
 * Owns every delivery that has arrived and not started, and alone starts calls. It takes a delivery as far as it can
 * go: through the steps and the limits, to a call. Whatever stops it leads to an answer, or to a line to wait in. So
 * an unstarted delivery is always in one line, or waiting for a step's promise.
 */
export class Scheduler {
  readonly slice: TimeSlice;
  /** Those that nothing has stopped. It is never closed. */
  private readonly arrived: Line;
  /** Those that came while no call may run. They are not even decoded. */
  private readonly stopped: Line;
  /** Those that wait for a running call to end. */
  private readonly noRoom: Line;
  private running = false;
  private due = false;
  private closing: Answer | undefined = undefined;

  constructor(private readonly parts: SchedulerParts) {
    this.slice = parts.clock.timeSlice(this.run);
    this.arrived = new Line(parts.lines);
    this.stopped = new Line(parts.lines);
    this.noRoom = new Line(parts.lines);
    parts.lines.onOpen = this.runSoon;
  }

  receive(delivery: Delivery): void {
    const { attempts, damage } = delivery.message;
    if (damage)
      return this.parts.answers.answer(delivery, { name: 'deadLettered', reason: damage, fault: 'invalid' });
    if (attempts === 1) delivery.steps = this.parts.routes.redeliverySteps;
    this.takeUp(delivery);
  }

  /** Sends an unstarted delivery to its tenant's lane. */
  move(delivery: Delivery): void {
    const { answers, fair } = this.parts;
    answers.move(delivery, fair!.send(delivery), this.takeUp);
  }

  /** A call has ended. */
  onRoom(): void {
    const { lines, calls, batches } = this.parts;
    if (lines.waiting === 0) return;
    if (calls.hasRoom()) this.noRoom.open();
    if (batches.inUse) this.runSoon();
  }

  /** The limits have changed. If they have closed, or turn messages away, every waiting delivery is asked about again. */
  onLimits(closedBefore: Wait | undefined): void {
    const { inFlight, intake } = this.parts;
    const { closed } = intake;
    if (!closed) {
      this.stopped.open();
    } else if (!closedBefore || closed.refuse !== closedBefore.refuse) {
      for (const delivery of inFlight.all()) if (delivery.line) this.arrived.push(delivery);
      this.runSoon();
    }
    this.onRoom();
  }

  /** Gives this answer to everything that has not started, and to all that still arrives. */
  close(answer: Answer): void {
    const { answers, batches, inFlight } = this.parts;
    this.closing = answer;
    for (const delivery of inFlight.all())
      if (delivery.state === 'unstarted') answers.answer(delivery, answer);
    batches.stop();
  }

  readonly runSoon = (): void => {
    if (this.due) return;
    this.due = true;
    void NOW.then(this.runDue);
  };

  private readonly takeUp = (delivery: Delivery): void => {
    if (this.closing) return this.parts.answers.answer(delivery, this.closing);
    this.arrived.push(delivery);
    this.run();
  };

  private readonly runDue = (): void => {
    this.due = false;
    this.run();
  };

  private readonly run = (): void => {
    const { lines, intake } = this.parts;
    if (this.running) return;
    this.running = true;
    try {
      while (lines.waiting > 0 && this.step());
    } finally {
      this.running = false;
    }
    if (intake.isBound) intake.adjust();
  };

  /** Does one piece of work. False if there is none, or no time for it in this turn of the event loop. */
  private step(): boolean {
    const { batches, calls, contexts, fair, lines } = this.parts;
    // Lines that have opened are older than what has arrived, so they go first.
    const line = lines.firstOpen() ?? this.arrived;
    const delivery = fair && line !== this.arrived ? fair.shares.best(line) : line.first;
    if (delivery) {
      if (!this.slice.take()) return false;
      line.remove(delivery);
      contexts.of(delivery).runInAsyncScope(this.proceed, undefined, delivery, line);
      return true;
    }
    const batch = batches.inUse && calls.hasRoom() && batches.next();
    if (!batch || !this.slice.take()) return false;
    this.startBatch(fair?.shares.bestFew(batch.line, batch.size) ?? batch.line.peek(batch.size));
    return true;
  }

  /** Runs in the delivery's async context. One that must wait goes on later with what its callbacks have entered. */
  private readonly proceed = (delivery: Delivery, from: Line): void => {
    const { steps } = delivery;
    const decision = this.advance(delivery);
    if (delivery.state === 'unstarted' && (decision === undefined || delivery.steps > steps))
      delivery.context = currentContext();
    if (decision) this.carryOut(delivery, decision, from);
  };

  /** Nothing, if the delivery has been started, has joined a batch, or waits for a promise. */
  private advance(delivery: Delivery): Decision {
    const { routes, calls, gates, batches } = this.parts;
    const screened = this.screen(delivery);
    if (screened) return screened;

    let route = routes.all[delivery.route]!;
    while (delivery.steps < route.steps.length) {
      let decision: Decision | PromiseLike<Admission>;
      try {
        decision = route.steps[delivery.steps]!.admit(delivery);
      } catch (error) {
        return void calls.failBeforeCall(delivery, error);
      }
      if (decision !== undefined)
        return isThenable(decision) ? void this.await(delivery, decision) : decision;
      delivery.steps += 1;
      route = routes.all[delivery.route]!;
    }

    if (route.batch) return void batches.add(delivery, route.batch);
    if (!calls.hasRoom()) return this.noRoom;
    const stopped = this.check(delivery, route);
    if (stopped) return stopped;
    const call = new Call([delivery], this.parts.clock.now());
    gates.take(delivery, call);
    this.parts.fair?.started(delivery);
    return void calls.start(call);
  }

  /** May anything be done with this delivery now? Asked before its steps, and again each time that it moves. */
  private screen(delivery: Delivery): Decision {
    const { intake, suspects, waiting } = this.parts;
    if (!intake.closed) return suspects.screen(delivery);
    return intake.closed.refuse ? waiting.refuse(delivery, intake.closed) : this.stopped;
  }

  /** Nothing is taken until every limit has said yes, so no delivery waits while it holds a slot or a token. */
  private check(delivery: Delivery, route: RouteParts, batch?: Candidates): Decision {
    const { gates, waiting } = this.parts;
    for (const step of route.confirms) {
      const admission = step.confirm(delivery);
      if (admission) return admission;
    }
    const block = gates.check(delivery, batch);
    if (!block) return undefined;
    const place = waiting.place(delivery, block);
    if (place instanceof KeyLine) {
      if (batch) place.batchCost = Math.max(place.batchCost, gates.batchCost(block.gate, batch));
      gates.lease(delivery, block);
    }
    return place;
  }

  private await(delivery: Delivery, admitting: PromiseLike<Admission>): void {
    admitting.then(
      (admission) => {
        if (delivery.state !== 'unstarted') return;
        if (admission) return this.carryOut(delivery, admission);
        delivery.steps += 1;
        this.arrived.push(delivery);
        this.runSoon();
      },
      (error: unknown) => delivery.state === 'unstarted' && this.parts.calls.failBeforeCall(delivery, error),
    );
  }

  /** The items that a limit refuses wait for it, and the rest go without them. */
  private startBatch(items: Delivery[]): void {
    const route = this.parts.routes.all[items[0]!.route]!;
    const batch: Candidates = { items, call: new Call([], this.parts.clock.now()) };
    for (const item of items) {
      item.line?.remove(item);
      this.parts.contexts.of(item).runInAsyncScope(this.join, undefined, item, route, batch);
    }
    if (batch.call.deliveries.length > 0) this.parts.calls.start(batch.call);
  }

  private readonly join = (item: Delivery, route: RouteParts, batch: Candidates): void => {
    const stopped = this.screen(item) ?? this.check(item, route, batch);
    if (stopped) return this.carryOut(item, stopped);
    this.parts.gates.take(item, batch.call);
    this.parts.fair?.started(item);
    batch.call.deliveries.push(item);
  };

  private carryOut(delivery: Delivery, decision: NonNullable<Decision>, from?: Line): void {
    const { answers, lines, waiting } = this.parts;
    if (!(decision instanceof Line) && decision.name === 'moved') return this.move(delivery);
    if (!(decision instanceof Line) && decision.name === 'postponed')
      decision = waiting.postpone(delivery, decision);
    if (!(decision instanceof Line)) return answers.answer(delivery, decision);
    if (decision !== from) return decision.push(delivery);
    decision.unshift(delivery);
    lines.close(decision);
  }
}
