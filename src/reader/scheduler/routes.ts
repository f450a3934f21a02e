import type { ReaderDefinition } from '../core/definition.js';
import type { Delivery } from '../core/delivery.js';
import { batchOf, type BatchSettings, type Parts } from '../core/policy.js';
import type { Admission, Observer, Step } from '../core/shapes.js';
import type { Line } from './line.js';

/** The delivery goes to its tenant's lane. */
export const MOVE = { name: 'moved' } as const;
export type Move = typeof MOVE;

/** A line keeps the delivery waiting until it is opened. */
export type Decision = Admission | Line | Move;

/** A step of the scheduler's own may also name a line. It is then asked again when that opens. */
export interface SchedulerStep {
  admit(delivery: Delivery): Decision | PromiseLike<Admission>;
}

/** What a policy gives, or a part of the scheduler that stands in a policy's place. */
export interface RoutePart extends Omit<Parts, 'step'> {
  step?: SchedulerStep & Pick<Step, 'confirm'>;
}

export interface RouteParts {
  /** Those before routing are the same on every route. */
  steps: SchedulerStep[];
  confirms: Required<Pick<Step, 'confirm'>>[];
  observers: Required<Pick<Observer, 'callEnded'>>[];
  batch: BatchSettings | undefined;
}

/** The steps and observers that a reader really has, by route, so that a message pays for no other. */
export class Routes {
  all: RouteParts[] = [];
  endObservers: Required<Pick<Observer, 'deliveryEnded'>>[] = [];
  /** So many of each route's first steps are for redeliveries only. */
  redeliverySteps = 0;

  /** `measure` is the last step of a route whose limits have keys or costs. */
  arrange(
    definition: ReaderDefinition,
    byRoute: RoutePart[][],
    forRedeliveries: SchedulerStep[],
    measure: SchedulerStep,
  ): void {
    this.redeliverySteps = forRedeliveries.length;
    this.all = byRoute.map((parts, at) => {
      const steps = parts.flatMap(({ step }) => step ?? []);
      const limits = parts.flatMap((each) => each.limits ?? []);
      const isMeasured = limits.some(({ active, keyOf, costOf }) => active && (keyOf ?? costOf));
      return {
        steps: [...forRedeliveries, ...steps, ...(isMeasured ? [measure] : [])],
        confirms: having(steps, 'confirm'),
        observers: having(observersOf(parts), 'callEnded'),
        batch: batchOf(definition.routes[at]!),
      };
    });
    this.endObservers = having(observersOf([...new Set(byRoute.flat())]), 'deliveryEnded');
  }
}

function observersOf(parts: RoutePart[]): Observer[] {
  return parts.flatMap(({ observer }) => observer ?? []);
}

function having<Part, Name extends keyof Part>(
  parts: Part[],
  name: Name,
): (Part & Required<Pick<Part, Name>>)[] {
  return parts.filter((part): part is Part & Required<Pick<Part, Name>> => part[name] !== undefined);
}
