import type { NamedThrottle, Ramp } from '../../control/throttles/throttles.js';
import { describeThrottle, formatThrottle, perSecond, type Rate } from '../../control/throttles/value.js';
import { formatDuration } from '../../formats/duration.js';
import type { ReaderStatus } from '../../reader-status.js';
import { SlotLimit } from '../core/limits/slot-limit.js';
import { TokenLimit } from '../core/limits/token-limit.js';
import { definePolicy, type Parts, type PolicyContext } from '../core/policy.js';
import type { HoldReason, Limit, Ticking } from '../core/shapes.js';

/** A ramp rises in about this many steps, each of a time in this range. */
const STEPS = 200;
const STEP_MS = { min: 25, max: 1000 };
/** However quick a handler is, its messages take about this long to come and go. */
const SHORTEST_CALL_MS = 1;

/** Every reader obeys `queuereader throttle` and ramps. Until there is one, its limits are not active. */
export const throttle = definePolicy({ name: 'Throttle', create: (_, reader) => new Throttle(reader) });

class Throttle implements Parts, Ticking {
  readonly limits: Limit[];
  private readonly slots: SlotLimit;
  private readonly rate: TokenLimit;
  private shown: HoldReason[] = [];
  private unwatch: (() => void) | undefined;

  constructor(private readonly reader: PolicyContext) {
    const describe = (calls: string): string => `the throttle of ${calls}`;
    this.slots = new SlotLimit({ name: 'throttle', by: 'throttle', describe }, reader);
    this.rate = new TokenLimit({}, reader);
    this.limits = [this.slots, this.rate];
    this.unwatch = reader.control.throttles.watch(reader.definition.id, () => this.tick());
    this.tick();
  }

  /** What is set is shown even while no message is waiting: whoever looks must see it. */
  holds(): HoldReason[] {
    return this.shown;
  }

  status(status: ReaderStatus): void {
    const { throttles } = this.reader.control;
    const set = throttles
      .throttlesOf(status.id)
      .map((each) => ({ name: each.name, value: formatThrottle(each) }));
    status.throttle = { set, readable: throttles.isReadable() };
  }

  stop(): Promise<unknown> {
    this.unwatch?.();
    this.unwatch = undefined;
    return Promise.all([this.slots.setLimit(Infinity), this.rate.follow([])]);
  }

  tick(): void {
    if (!this.unwatch) return;
    const { clock, control, definition, scheduler } = this.reader;
    const throttles = control.throttles.throttlesOf(definition.id);
    const ramps = control.throttles.rampsOf(definition.id);
    const holds = throttles.length > 0 ? [holdOf(throttles, definition.id)] : [];
    let [rate] = throttles.flatMap((each) => each.rate ?? []).sort((a, b) => perSecond(a) - perSecond(b));
    void this.slots.setLimit(Math.min(...throttles.map(({ concurrency = Infinity }) => concurrency)));

    if (ramps.length > 0) {
      const limit = this.rampRate(ramps, rate);
      const leftMs = Math.max(...ramps.map(({ durationMs, elapsedMs }) => durationMs - elapsedMs));
      const stepMs = Math.min(STEP_MS.max, Math.max(STEP_MS.min, ramps[0]!.durationMs / STEPS));
      const reason = `now at ${Math.round(limit)}/s, and rising for another ${wholeSeconds(leftMs)}`;
      holds.push({ by: 'ramp', reason, until: Math.round(Date.now() + leftMs) });
      scheduler.tickAt(this, clock.now() + Math.ceil(Math.min(stepMs, leftMs)));
      if (!rate || limit < perSecond(rate)) rate = { limit, perMs: 1000 };
    }
    this.shown = holds;
    const budget = rate && { reader: definition.id, part: 'throttle', ...rate, paced: true };
    void this.rate.follow(budget ? [{ budget, description: 'its throttle' }] : []);
  }

  /** In messages a second: from one, geometrically, to what the other limits allow or the fleet could do. */
  private rampRate(ramps: Ramp[], rate: Rate | undefined): number {
    const { callCounts, control, definition, scheduler } = this.reader;
    const allowed = scheduler.allowedBeside(this.rate);
    const held = control.instancesOf(definition.id) * definition.maxInFlight;
    const messages = Math.min(held, allowed.atOnce * callCounts.meanSize);
    const possible = (messages * 1000) / Math.max(SHORTEST_CALL_MS, callCounts.meanMs);
    const target = Math.max(1, Math.min(possible, allowed.perSecond, rate ? perSecond(rate) : Infinity));
    return Math.min(...ramps.map(({ elapsedMs, durationMs }) => target ** (elapsedMs / durationMs)));
  }
}

function holdOf(throttles: NamedThrottle[], reader: string): HoldReason {
  const reason = throttles.map((each) => describe(each, reader)).join(', and ');
  return {
    by: 'throttle',
    reason,
    until: throttles.flatMap(({ until }) => until ?? []).sort((a, b) => a - b)[0],
  };
}

/** As in `50/s, set by kim for another 30m0s (replica lag)`. */
function describe(throttle: NamedThrottle, reader: string): string {
  const { name, by, reason, until } = throttle;
  const facts = [
    name !== reader && 'for the whole service',
    by && `set by ${by}`,
    until && `for another ${wholeSeconds(until - Date.now())}`,
  ];
  return [describeThrottle(throttle), ...facts.filter(Boolean)].join(', ') + (reason ? ` (${reason})` : '');
}

function wholeSeconds(ms: number): string {
  return formatDuration(Math.max(1, Math.round(ms / 1000)) * 1000);
}
