import { fairKey } from '../../../formats/lane.js';
import type { ReaderStatus } from '../../../reader-status.js';
import type { Delivery } from '../../core/delivery.js';
import { keyOf } from '../../core/options.js';
import type { Answer } from '../../core/outcomes.js';
import { type FairSettings, type PolicyContext } from '../../core/policy.js';
import type { Tenant } from '../../core/tenant.js';
import type { Common } from '../common.js';
import type { Gates } from '../gates.js';
import type { Intake } from '../intake.js';
import { MOVE, type Move, type SchedulerStep } from '../routes.js';
import type { Timer } from '../timers.js';
import { Backlog, STREAK_MS } from './backlog.js';
import { DisabledKeyLimit } from './disabled-keys.js';
import { Lanes } from './lanes.js';
import { Shares } from './shares.js';
import { Turnover } from './turnover.js';

/** How often the channel and the lanes are looked at while there are messages, and how often the fleet is told. */
const TICK_MS = 50;
const EXCHANGE_MS = 1000;
/** A tenant stays heavy for this long after its last move. */
const HEAVY_MS = 10_000;
/** The reader takes so many messages beyond its ceiling, to see whose they are. */
const PEEK = 32;
const WEIGHTS = { least: 0.001, most: 1000 };
const MAX_NAMED_KEYS = 10;

interface FairnessParts extends Common {
  context: PolicyContext;
  gates: Gates;
  intake: Intake;
  /** Has the scheduler take a delivery out of its line, and move it. */
  move: (delivery: Delivery) => void;
}

/**
 * `@Fair`. It gives each delivery its tenant, by which `Shares` orders the calls. nsqd has one line, so that alone helps
 * no message that is behind a flood. The messages of a heavy tenant are therefore moved to a lane, and read from there.
 */
export class Fairness implements SchedulerStep {
  readonly step = this;
  readonly observer = this;
  readonly limits: [DisabledKeyLimit];
  readonly ready: Promise<void>;
  readonly shares: Shares;
  private readonly backlog: Backlog;
  /** The test kit has no lanes, since it has no backlog. */
  private readonly lanes: Lanes | undefined;
  private readonly turnover: Turnover | undefined;
  private readonly timer: Timer;
  private last = { tickAt: 0, exchangeAt: -Infinity, started: 0 };

  constructor(
    private readonly settings: FairSettings,
    private readonly parts: FairnessParts,
  ) {
    const { clock, control, definition, intake, link } = parts;
    this.timer = parts.timers.create((now) => this.tick(now));
    this.limits = [new DisabledKeyLimit(parts.context)];
    this.ready = this.limits[0].ready;
    this.shares = new Shares(parts);
    this.backlog = new Backlog(parts);
    this.last.tickAt = clock.now();
    if (!link.lanes) return;
    this.lanes = new Lanes({ ...parts, count: settings.lanes, laneLink: link.lanes });
    this.turnover = new Turnover(this.lanes, () => control.instancesOf(definition.id));
    intake.peek = PEEK;
    this.timer.within(TICK_MS);
  }

  /** Before any step. */
  arrived(delivery: Delivery): void {
    const lane = this.lanes?.of(delivery);
    if (lane) this.lanes!.arrived(delivery, lane);
    else this.backlog.held += 1;
    if (this.parts.inFlight.size === 1) this.wake();
  }

  admit(delivery: Delivery): Move | undefined {
    // The delivery has come back from a move that nsqd refused.
    if (delivery.tenant) return undefined;
    const { backlog, shares } = this;
    const { payload, replayed, arrivedAt } = delivery;
    const { key, weight } = this.settings;
    const name = fairKey(keyOf('@Fair', key, payload));
    const tenant = shares.tenantOf(name, weight ? checkedWeight(weight(payload as never)) : 1);
    const lane = this.lanes?.of(delivery);
    delivery.tenant = tenant;
    if (!lane && !replayed) backlog.count(tenant);
    const goes = lane
      ? lane.turnover !== undefined && !this.turnover!.park(delivery, lane)
      : backlog.isInTheWay(tenant, arrivedAt);
    shares.join(tenant);
    return goes && this.canMove(delivery) ? MOVE : undefined;
  }

  /** A limit has no room here for the delivery's key. `'wait'` keeps it here all the same, and nothing postpones it. */
  divert(delivery: Delivery, key: string): Move | 'wait' | undefined {
    const { tenant, message } = delivery;
    if (!tenant || !this.lanes) return undefined;
    const isBulk =
      this.backlog.isRefusedInBulk(delivery, key, this.parts.clock.now()) ||
      this.limits[0].check(tenant.key) !== undefined;
    if (!isBulk) return undefined;
    if (message.lane) return 'wait';
    return this.canMove(delivery) ? MOVE : undefined;
  }

  /** Resolves to whether nsqd has the message in a lane. If not, it goes on as it would without `@Fair`. */
  send(delivery: Delivery): Promise<boolean> {
    const tenant = delivery.tenant!;
    tenant.heavyUntil = this.parts.clock.now() + HEAVY_MS;
    this.setMoving(delivery, true);
    return this.lanes!.send(delivery, tenant).then(
      () => true,
      () => {
        if (delivery.state !== 'ended') this.setMoving(delivery, false);
        return false;
      },
    );
  }

  started(delivery: Delivery): void {
    const lane = this.lanes?.of(delivery);
    this.shares.start(delivery.tenant!);
    this.last.started += 1;
    if (!lane) return;
    this.turnover!.unpark(delivery, lane);
    lane.running += 1;
    lane.flow += 1;
  }

  deliveryEnded(delivery: Delivery, answer: Answer): void {
    const { call, tenant, move } = delivery;
    const lane = this.lanes?.of(delivery);
    if (lane) {
      this.turnover!.unpark(delivery, lane);
      this.lanes!.ended(delivery, lane, answer);
    }
    if (move === 'begun') return;
    if (!lane) this.backlog.held -= 1;
    if (!tenant) return;
    if (!call) this.shares.leave(tenant);
    else if (call.state === 'stuck') call.onSettled(() => this.shares.settle(tenant, call));
    else this.shares.settle(tenant, call);
  }

  status(status: ReaderStatus): void {
    const { lanes, shares } = this;
    const busy = lanes?.map.entries.filter(({ lane, messages }) => messages > 0 && lanes.map.isBusy(lane));
    const { keys } = this.limits[0];
    status.fair = {
      lanes: this.settings.lanes,
      heavyKeys: new Set(busy?.map(({ key }) => key)).size,
      heaviest: busy?.slice(0, MAX_NAMED_KEYS) ?? [],
      disabled: keys && [...keys].map((key) => ({ key, running: shares.tenants.get(key)?.running ?? 0 })),
    };
  }

  async stop(): Promise<void> {
    this.timer.cancel();
    this.limits[0].stop();
    await this.lanes?.stop(this.parts.clock.now());
  }

  private canMove({ message, move, replayed, suspect }: Delivery): boolean {
    // A backfill goes by the depth of the replay topic, so moving its messages would fill nsqd's disk.
    return !move && !replayed && !suspect && this.parts.link.lanes?.accepts(message) === true;
  }

  private setMoving(delivery: Delivery, isMoving: boolean): void {
    delivery.move = isMoving ? 'begun' : 'refused';
    if (isMoving) this.shares.leave(delivery.tenant!);
    else this.shares.join(delivery.tenant!);
    if (!delivery.message.lane) this.backlog.held += isMoving ? -1 : 1;
  }

  private wake(): void {
    if (!this.timer.isSet) this.followLimits(EXCHANGE_MS);
    this.timer.within(this.lanes ? TICK_MS : EXCHANGE_MS);
  }

  private tick(now: number): void {
    const { lanes, last, shares } = this;
    const ms = now - last.tickAt;
    last.tickAt = now;
    this.followLimits(ms);
    if (lanes) this.moveAndRead(lanes, now, ms);
    if (now - last.exchangeAt >= EXCHANGE_MS) {
      last.exchangeAt = now;
      shares.forget((tenant) => !shares.isAhead(tenant) && !this.isWatched(tenant, now));
      if (lanes) void this.exchange(lanes, now);
    }
    const isBusy = this.parts.inFlight.size > 0 || (lanes?.open.length ?? 0) > 0;
    if (isBusy || lanes) this.timer.within(isBusy && lanes ? TICK_MS : EXCHANGE_MS);
  }

  private isWatched(tenant: Tenant, now: number): boolean {
    return now < tenant.heavyUntil || now - tenant.refusals.at < STREAK_MS || this.backlog.counts(tenant);
  }

  private followLimits(ms: number): void {
    const { batchSize, control, definition, gates } = this.parts;
    const { perSecond, atOnce } = gates.allowedBeside();
    const instances = control.instancesOf(definition.id);
    const calls = Math.min(definition.maxInFlight, Math.ceil(atOnce / instances));
    this.shares.follow(calls * batchSize, perSecond / instances, (1000 * this.last.started) / ms);
    this.last.started = 0;
  }

  private moveAndRead(lanes: Lanes, now: number, ms: number): void {
    const { clock, inFlight, move } = this.parts;
    const turnover = this.turnover!;
    const going = this.backlog.tick(now, ms);
    for (const lane of turnover.tick(now, clock.unixNow())) {
      const waiting = inFlight.all().filter((each) => each.line && each.tenant && lanes.of(each) === lane);
      going.push(...waiting.filter((each) => !turnover.park(each, lane)));
    }
    for (const delivery of going) if (this.canMove(delivery)) move(delivery);
    lanes.adjust(now);
  }

  private async exchange(lanes: Lanes, now: number): Promise<void> {
    await lanes.exchange(now);
    for (const tenant of this.shares.tenants.values()) {
      const { lane, key } = tenant;
      if (typeof lane === 'number' && (now >= tenant.heavyUntil || lanes.map.isMisplaced(lane, key)))
        tenant.lane = undefined;
    }
  }
}

function checkedWeight(weight: unknown): number {
  if (typeof weight === 'number' && weight >= WEIGHTS.least && weight <= WEIGHTS.most) return weight;
  const got = weight === null || typeof weight === 'number' ? String(weight) : typeof weight;
  throw new TypeError(
    `The weight of @Fair gave ${got}. It must give a number from ${WEIGHTS.least} to ${WEIGHTS.most} for every message.`,
  );
}
