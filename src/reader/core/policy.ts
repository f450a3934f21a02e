// What a policy is. To add one, write its file, name it in policy-list.ts, and give it a decorator.
import type { z } from 'zod';
import type { Control } from '../../control/control.js';
import type { ReaderStatus } from '../../reader-status.js';
import type { Callbacks } from './callbacks.js';
import type { Clock } from './clock.js';
import type { ReaderDefinition, Route } from './definition.js';
import type { CallCounts, InFlight } from './in-flight.js';
import type { KeyOf, Scope } from './options.js';
import type { ReaderLog } from './reader-log.js';
import type { HoldReason, Limit, Observer, Scheduling, Step } from './shapes.js';

/** What a policy gives a running reader. */
export interface Parts {
  step?: Step;
  limits?: Limit[];
  observer?: Observer;
  /** The reader counts as started once this resolves. */
  ready?: Promise<void>;
  /** What holds the reader back, beyond what its limits say. */
  holds?(): HoldReason[];
  /** Adds to what the reader says about itself. */
  status?(status: ReaderStatus): void;
  stop?(): void | Promise<unknown>;
}

/** What a policy may use of its reader. */
export interface PolicyContext {
  readonly definition: ReaderDefinition;
  readonly clock: Pick<Clock, 'now' | 'unixNow'>;
  readonly control: Control;
  readonly log: ReaderLog;
  readonly scheduler: Scheduling;
  readonly inFlight: Pick<InFlight, 'all' | 'calls'>;
  readonly callCounts: Readonly<Pick<CallCounts, 'started' | 'meanMs' | 'meanSize'>>;
  readonly callbacks: Callbacks;
  /** The Redis keys that disable the reader. */
  readonly toggleKeys: string[];
  /** The module's `tracing.field`. */
  readonly traceField: string | undefined;
}

/** The `@Handler` options that a policy's own may depend on. */
export type HandlerSettings = Pick<ReaderDefinition, 'topic' | 'channel' | 'maxInFlight'>;

export interface Policy<Settings extends object = object, Options = unknown, Name extends string = string> {
  /** The decorator's name. In camelCase, it is also the policy's key in the module's `readers` option. */
  name: Name;
  /** Without one it has no decorator and no options, and every reader has it. */
  schema?: z.ZodType<Settings, Options>;
  /** The policy acts on the whole reader, so methods can't differ in it. */
  wholeReader?: boolean;
  /** A reader has it without the decorator. */
  byDefault?: boolean;
  /** `false` in place of its options turns it off. */
  optional?: boolean;
  /** The decorator may be given several times, and all of them hold. */
  stacks?: boolean;
  /** Fills in what depends on the `@Handler` options. What it throws stops the start, after the decorator's name. */
  complete?(settings: Settings, handler: HandlerSettings): Settings;
  /** Refuses uses that can't hold together, in the same way. */
  checkStack?(all: Settings[]): void;
  /** Whether it routinely sends messages back to wait in nsqd. */
  postpones?(settings: Settings & Scope): boolean;
  /** Nothing, if it has no part to play in this reader. Without it, the policy is only settings for the scheduler. */
  create?(settings: Settings & Scope, reader: PolicyContext): Parts | undefined;
}

/** A policy with the options of one decorator. */
export interface PolicyUse {
  policy: Policy;
  settings: Scope;
}

export function definePolicy<Name extends string, Settings extends object = object, Options = never>(
  policy: Policy<Settings, Options, Name>,
): Policy<Settings, Options, Name> {
  return policy;
}

/** The settings of each use of a policy on these routes. */
export function settingsOf<Settings extends object>(
  routes: Pick<Route, 'policies'>[],
  { name }: Pick<Policy<Settings>, 'name' | 'complete'>,
): (Settings & Scope)[] {
  const uses = new Set(
    routes.flatMap(({ policies }) => policies.filter(({ policy }) => policy.name === name)),
  );
  return [...uses].map(({ settings }) => settings as Settings & Scope);
}

// The settings that the scheduler or another policy goes by.

export interface BatchSettings {
  size: number;
  wait: number;
}

export function batchOf(route: Route): BatchSettings | undefined {
  return settingsOf<BatchSettings>([route], { name: 'Batch' })[0];
}

/** How many messages one call of the reader can take. */
export function largestBatch({ routes }: ReaderDefinition): number {
  return Math.max(1, ...routes.map((route) => batchOf(route)?.size ?? 1));
}

export interface FairSettings {
  key: KeyOf;
  weight?: (payload: never) => number;
  lanes: number;
}

export function fairOf({ routes }: ReaderDefinition): FairSettings | undefined {
  return settingsOf<FairSettings>(routes, { name: 'Fair' })[0];
}

export function whenInvalidOf(route: Route): 'deadLetter' | 'drop' | undefined {
  return settingsOf<{ whenInvalid?: 'deadLetter' | 'drop' }>([route], { name: 'Validate' })[0]?.whenInvalid;
}
