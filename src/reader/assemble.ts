import type { Logger } from 'pino';
import type { Control } from '../control/control.js';
import type { ReaderCounts } from '../reader-status.js';
import type { LogContext } from '../telemetry/logs/nestjs-pino.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { Callbacks } from './core/callbacks.js';
import type { Clock } from './core/clock.js';
import type { OnFailure, ReaderScope } from './core/context.js';
import type { ReaderDefinition } from './core/definition.js';
import { Delivery } from './core/delivery.js';
import { type CallCounts, InFlight } from './core/in-flight.js';
import type { Origin } from './core/incoming.js';
import { Brake } from './core/limits/brake.js';
import type { Connect } from './core/link.js';
import { fairOf, largestBatch, type PolicyContext } from './core/policy.js';
import { ReaderLog } from './core/reader-log.js';
import { isLastAttempt } from './core/retries.js';
import { createPolicies, postpones } from './create-policies.js';
import { Batches } from './scheduler/batches.js';
import { Answers } from './scheduler/calls/answers.js';
import { AsyncContexts } from './scheduler/calls/async-contexts.js';
import { Calls } from './scheduler/calls/calls.js';
import type { Common } from './scheduler/common.js';
import { Fairness } from './scheduler/fair/fairness.js';
import { Gates } from './scheduler/gates.js';
import { Intake } from './scheduler/intake.js';
import { Lines } from './scheduler/line.js';
import { Postponements } from './scheduler/postponements.js';
import { Attempts } from './scheduler/redeliveries/attempts.js';
import { Isolation } from './scheduler/redeliveries/isolation.js';
import { Suspects } from './scheduler/redeliveries/suspects.js';
import { type RoutePart, Routes } from './scheduler/routes.js';
import { Scheduler } from './scheduler/scheduler.js';
import { SlowDown } from './scheduler/slow-down/slow-down.js';
import { Sweep } from './scheduler/sweep.js';
import { Timers } from './scheduler/timers.js';
import { Waiting } from './scheduler/waiting.js';

/** What the readers of one service share. */
export interface Surroundings {
  log: Logger;
  clock: Clock;
  timers: Timers;
  isolation: Isolation;
  control: Control;
  telemetry: Pick<Telemetry, 'handlerTimer' | 'lagTimer'>;
  connect: Connect;
  onFailure: OnFailure | undefined;
  logContext: LogContext | undefined;
  traceField: string | undefined;
}

/** The part of the surroundings that keeps time. */
export function timekeeping(clock: Clock): Pick<Surroundings, 'clock' | 'timers' | 'isolation'> {
  const timers = new Timers(clock);
  return { clock, timers, isolation: new Isolation(clock, timers) };
}

/** What a reader keeps from one start to the next. */
export interface Lasting {
  definition: ReaderDefinition;
  toggleKeys: string[];
  counts: ReaderCounts;
  callCounts: CallCounts;
}

/** A reader's parts, from its start to the end of its drain. */
export interface Assembly extends Common {
  gates: Gates;
  answers: Answers;
  calls: Calls;
  scheduler: Scheduler;
  sweep: Sweep;
  /** For the service's own pause, and for the drain. */
  brakes: { pause: Brake; shutdown: Brake };
  /** The policies, and whatever else has a start, a status or an end. */
  parts: RoutePart[];
}

/** Makes the parts, and wires them together. */
export function assemble(
  { definition, toggleKeys, counts, callCounts }: Lasting,
  surroundings: Surroundings,
): Assembly {
  const { id, maxInFlight, topic, channel, timeout } = definition;
  const { clock, timers, isolation, control, telemetry, onFailure, logContext, traceField } = surroundings;
  const log = new ReaderLog(surroundings.log.child({ reader: id }));
  const scope: ReaderScope = {
    topic,
    channel,
    log: log.pino,
    isLastAttempt: (delivery) =>
      isLastAttempt(definition.routes[delivery.route]!.retry, delivery, clock.unixNow()),
  };
  let origin: Origin | undefined;
  const link = surroundings.connect(definition, {
    log,
    onMessage(message, replayed = false) {
      const delivery = new Delivery(message, message.touchedAt ?? clock.now());
      delivery.replayed = replayed;
      origin = message.origin;
      counts.received += 1;
      inFlight.add(delivery);
      sweep.schedule();
      fair?.arrived(delivery);
      scheduler.receive(delivery);
    },
    onDisconnect: () => sweep.run(),
    onLost: (address, messageId) => answers.refused(address, messageId),
  });

  const inFlight = new InFlight();
  const routes = new Routes();
  const common: Common = {
    definition,
    maxInFlight,
    batchSize: largestBatch(definition),
    clock,
    timers,
    control,
    log,
    link,
    scope,
    inFlight,
    callCounts,
    callbacks: new Callbacks(clock, timeout),
    lines: new Lines(),
    routes,
  };
  const intake = new Intake(common);
  const gates: Gates = new Gates({ ...common, intake, onUpdate: (before) => scheduler.onLimits(before) });
  const context: PolicyContext = { ...common, scheduler: gates, toggleKeys, traceField };
  const shared = { ...common, intake, gates };
  const fairSettings = fairOf(definition);
  const fair: Fairness | undefined =
    fairSettings && new Fairness(fairSettings, { ...shared, context, move: (each) => scheduler.move(each) });
  const postponements = new Postponements({ ...common, isFair: fair !== undefined });
  const waiting = new Waiting({ ...common, postponements, fair });
  const attempts = new Attempts(common);
  const suspects = new Suspects({
    ...shared,
    waiting,
    attempts,
    isolation,
    postpones: postpones(definition),
  });

  const policies = createPolicies(context, fair);
  const slowDown = new SlowDown(policies.keyed, gates, context);
  const answers = new Answers({ ...shared, counts, attempts, slowDown });
  const contexts = new AsyncContexts(definition, logContext);
  const durations = definition.routes.map(({ timed }) => telemetry.handlerTimer(id, timed));
  const calls = new Calls({
    ...shared,
    answers,
    contexts,
    onFailure,
    durations,
    lag: telemetry.lagTimer(id),
  });
  const batches = new Batches({
    ...common,
    onDue: () => scheduler.runSoon(),
    room() {
      const nodes = Math.max(1, link.connections.length);
      return { most: Math.min(intake.ceiling, nodes * (origin?.maxReady ?? Infinity)), idle: nodes - 1 };
    },
  });
  const stages = { ...shared, batches, calls, answers };
  const scheduler: Scheduler = new Scheduler({ ...stages, waiting, suspects, contexts, fair });
  const sweep: Sweep = new Sweep({ ...stages, slice: scheduler.slice });

  const byRoute = policies.byRoute.map((parts, route) => [...parts, slowDown.partsFor(route)]);
  const brakes = { pause: new Brake(gates), shutdown: new Brake(gates) };
  const limits = byRoute.map((parts) => parts.flatMap((each) => each.limits ?? []));
  routes.arrange(definition, byRoute, [attempts, suspects], { admit: (delivery) => gates.measure(delivery) });
  // After the policies' limits: of two that are closed, the first says whether messages are turned away.
  for (const limit of [...limits.flat(), brakes.pause, brakes.shutdown]) gates.gateOf(limit);
  gates.arrange(limits);
  callCounts.onChange = () => {
    intake.adjust();
    scheduler.onRoom();
    scheduler.slice.ended(calls.endedAt);
    sweep.catchUp(calls.endedAt);
  };
  const parts = [...new Set(policies.byRoute.flat()), slowDown, suspects, attempts, postponements];
  return { ...stages, scheduler, sweep, brakes, parts };
}
