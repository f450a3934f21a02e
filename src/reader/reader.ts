import type { Hold, ReaderCounts, ReaderStatus } from '../reader-status.js';
import { assemble, type Assembly, type Surroundings } from './assemble.js';
import type { ReaderDefinition } from './core/definition.js';
import { CallCounts } from './core/in-flight.js';
import { settingsOf } from './core/policy.js';
import { drain } from './drain.js';
import { describeLink } from './link/status.js';
import { toggle } from './policies/toggle.js';

const PAUSED = { by: 'pause', reason: 'paused by the service' } as const;
/** With no slot for this long, or for its timeout if that is longer, an instance is taken to be getting none. */
const STARVED_MS = 5000;

/** One topic, consumed through one channel. It can start again after a drain, and keeps its counts. */
export class Reader {
  private phase: 'starting' | 'running' | 'draining' | 'stopped' = 'starting';
  private parts: Assembly | undefined;
  private starting: Promise<void> | undefined;
  private draining: Promise<void> | undefined;
  private drains = 0;
  private paused = false;
  private readonly callCounts = new CallCounts();
  private readonly counts: ReaderCounts = {
    received: 0,
    finished: 0,
    skipped: 0,
    requeued: 0,
    dropped: 0,
    deadLettered: 0,
    handedBack: 0,
    lost: 0,
    failed: 0,
    timedOut: 0,
    invalid: 0,
    duplicates: 0,
    superseded: 0,
    moved: 0,
  };

  constructor(
    readonly definition: ReaderDefinition,
    private readonly toggleKeys: string[],
  ) {}

  /** Whether a delivery is waiting for the user's code, and not just for time to pass. */
  get busy(): boolean {
    return (this.parts?.callbacks.pending ?? 0) + this.callCounts.running > this.callCounts.stuck;
  }

  /** Resolves once the toggle is known and each node has been tried. It never fails for the network. */
  async start(surroundings: Surroundings): Promise<void> {
    const { drains } = this;
    if (this.draining) await this.draining;
    // Another drain, such as the shutdown's, was asked for meanwhile, and the last word holds.
    if (this.drains !== drains) return;
    this.draining = undefined;
    return (this.starting ??= this.begin(surroundings));
  }

  drain(timeoutMs: number): Promise<void> {
    this.drains += 1;
    this.starting = undefined;
    return (this.draining ??= this.end(timeoutMs));
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.parts?.brakes.pause.close(PAUSED);
    else this.parts?.brakes.pause.lift();
  }

  status(): ReaderStatus {
    const { id, topic, channel, handler, maxInFlight, routes } = this.definition;
    const { parts, phase } = this;
    const { whenDisabled } = settingsOf(routes, toggle)[0]!;
    const status: ReaderStatus = {
      id,
      topic,
      channel,
      handler,
      state: phase,
      holds: phase === 'stopped' || !parts ? [] : this.holds(parts),
      toggle: { keys: [...this.toggleKeys], disabledBy: [], whenDisabled },
      features: ['again'],
      maxInFlight,
      callLimit: this.callLimit(),
      inFlight: parts?.inFlight.size ?? 0,
      running: this.callCounts.running + (parts?.callbacks.unsettled ?? 0),
      stuck: this.callCounts.stuck,
      connections: [],
      reachable: false,
      counts: { ...this.counts },
      problems: parts ? [...parts.log.problems.values(), ...parts.control.problems(id)] : [],
      lastError: parts?.log.lastError,
      reasons: parts?.log.reasons.commonest(Date.now()),
      lagMs: parts?.calls.recentLag.read(parts.clock.now(), this.callCounts.running > 0),
    };
    if (parts) describeLink(parts.link, status);
    for (const part of parts?.parts ?? []) part.status?.(status);
    if (phase === 'running' && status.holds.length > 0) status.state = 'held';
    if (phase === 'running' && status.toggle.disabledBy.length > 0) status.state = 'disabled';
    return status;
  }

  private holds({ gates, parts }: Assembly): Hold[] {
    const ceiling = this.definition.maxInFlight - this.callCounts.stuck;
    const ofParts = parts.flatMap((part) => part.holds?.() ?? []).map((hold) => ({ ...hold, ceiling }));
    return [...ofParts, ...gates.holds()].sort(byWeight);
  }

  private callLimit(): number {
    const { parts, definition } = this;
    const { running, stuck } = this.callCounts;
    if (!parts) return definition.maxInFlight;
    // The fleet's other slots may be taken by stuck calls too. Then those that this instance has are all that it gets.
    const starvedMs = parts.clock.now() - Math.max(parts.gates.starvedSince(), parts.calls.endedAt);
    const isStarved = stuck > 0 && stuck === running && starvedMs >= Math.max(STARVED_MS, definition.timeout);
    return Math.min(definition.maxInFlight, parts.gates.allowedBeside().atOnce, isStarved ? stuck : Infinity);
  }

  private async begin(surroundings: Surroundings): Promise<void> {
    const { definition, toggleKeys, counts, callCounts } = this;
    const parts = (this.parts = assemble({ definition, toggleKeys, counts, callCounts }, surroundings));
    this.phase = 'starting';
    this.setPaused(this.paused);
    await Promise.all([parts.link.start(), ...parts.parts.flatMap(({ ready }) => ready ?? [])]);
    if (this.parts === parts && this.phase === 'starting') this.phase = 'running';
  }

  private async end(timeoutMs: number): Promise<void> {
    this.phase = 'draining';
    if (this.parts) await drain(this.parts, timeoutMs);
    this.phase = 'stopped';
  }
}

/** The tightest first. Reaching `maxPostponed` lowers no ceiling, and yet holds back every key that is behind. */
function byWeight(one: Hold, other: Hold): number {
  const rank = ({ by, ceiling }: Hold): number => (by === 'postponed' ? 0.5 : ceiling);
  return rank(one) - rank(other);
}
