import { MAX_LANES } from '../../../formats/lane.js';
import type { Delivery } from '../../core/delivery.js';
import type { LaneLink } from '../../core/link.js';
import type { Answer } from '../../core/outcomes.js';
import type { Tenant } from '../../core/tenant.js';
import type { Common } from '../common.js';
import type { Intake } from '../intake.js';
import { Lane } from './lane.js';
import { LaneMap } from './lane-map.js';

/** A lane is closed when it has been empty for this long, or for the shorter time if it was opened only to look. */
const IDLE = { ms: 3000, lookMs: 300 };
/** Hints can be lost, so every lane is looked at this often. One that still has keys counted in it is looked at sooner. */
const LOOK = { everyMs: 30_000, countedMs: 3000, atOnce: 8 };
/** The fleet is told that a lane with messages here stays busy for this long. */
const BUSY_MS = 3000;
/** The hints know of a message that was moved this long ago, unless they were lost. */
const REPORTED_MS = 5000;

interface LanesParts extends Common {
  count: number;
  intake: Intake;
  laneLink: LaneLink;
}

/** Reads the lanes that have messages, each as fast as its keys may go, and counts what goes in and out. */
export class Lanes {
  readonly map: LaneMap;
  /** More than the reader has, since it may once have had more. */
  readonly all = Array.from({ length: MAX_LANES }, (_, number) => new Lane(number));
  private nodes = '';
  private exchanging: Promise<void> | undefined;

  constructor(private readonly parts: LanesParts) {
    this.map = new LaneMap(parts.definition.id, parts.count, parts.control.lanes);
  }

  get open(): Lane[] {
    return this.all.filter(({ openedAt }) => openedAt !== undefined);
  }

  of({ message }: Delivery): Lane | undefined {
    return message.lane && this.all[message.lane.number];
  }

  arrived(delivery: Delivery, lane: Lane): void {
    const isOld = this.parts.clock.unixNow() - delivery.message.lane!.movedAt > REPORTED_MS;
    if (lane.activeAt < (lane.openedAt ?? 0) && isOld && this.map.keysIn(lane.number).length === 0)
      lane.isUncounted = true;
    lane.arrived(delivery);
  }

  ended({ message, call, lost }: Delivery, lane: Lane, { name, tally, delay = 0 }: Answer): void {
    const now = (lane.activeAt = this.parts.clock.now());
    lane.held -= 1;
    if (call) lane.running -= 1;
    else if (tally !== 'moved') lane.flow += 1;
    if (lost || (tally !== 'moved' && (name === 'requeued' || name === 'handedBack')))
      lane.dueAt = Math.max(lane.dueAt, now + delay);
    else if (tally !== 'moved' || !lane.isUncounted) this.map.count(lane.number, message.lane!.key, -1);
  }

  /** Resolves once nsqd has the message in its tenant's lane. */
  async send({ message }: Delivery, tenant: Tenant): Promise<void> {
    const { clock, laneLink } = this.parts;
    tenant.lane ??= this.map.choose(tenant.key).then((number) => (tenant.lane = number));
    const lane = this.all[typeof tenant.lane === 'number' ? tenant.lane : await tenant.lane]!;
    await laneLink.move(message, lane.number, tenant.key);
    this.map.count(lane.number, tenant.key, 1);
    lane.activeAt = clock.now();
    lane.openedAt ??= lane.activeAt;
  }

  /** Opens the lanes that may have messages, closes those that have none, and sets the ceiling of each. */
  adjust(now: number): void {
    const { batchSize, intake, laneLink, link } = this.parts;
    const { connections } = link;
    const isReading = intake.ceiling > 0 && connections.length > 0;
    if (isReading) this.openAndClose(now, connections.join());
    const { open } = this;
    const least = batchSize + connections.length;
    const most = intake.ceiling / Math.max(1, open.filter(({ flow }) => flow > 0).length);
    for (const lane of open) {
      const ceiling = lane.ceiling(least, most);
      laneLink.setCeiling(lane.number, isReading ? ceiling : 0);
      // Only a lane that is being read can be seen to be empty.
      if (!isReading || laneLink.isConnecting(lane.number)) lane.openedAt = now;
    }
  }

  /** Tells the fleet what this instance has seen, and hears what the others have. */
  exchange(now: number): Promise<void> {
    if (this.exchanging) return this.exchanging;
    const held = this.parts.inFlight.all().flatMap(({ message: { lane } }) => (lane ? [lane] : []));
    const busyMs = this.all.flatMap(({ number, held, activeAt, dueAt }): [number, number][] => {
      const hasMessages = held > 0 || (this.parts.intake.ceiling === 0 && this.map.keysIn(number).length > 0);
      const ms = Math.max(hasMessages ? now : activeAt, dueAt) + BUSY_MS - now;
      return ms > 0 ? [[number, ms]] : [];
    });
    const keys = held.map(({ number, key }): [number, string] => [number, key]);
    return (this.exchanging = this.map
      .exchange(keys, busyMs, now)
      .finally(() => (this.exchanging = undefined)));
  }

  async stop(now: number): Promise<void> {
    await this.exchanging;
    await this.exchange(now);
  }

  private openAndClose(now: number, nodes: string): void {
    const { map } = this;
    if (nodes !== this.nodes) for (const lane of this.all) lane.closedAt = -Infinity;
    this.nodes = nodes;
    let looking = this.open.filter(({ activeAt, openedAt = 0 }) => activeAt < openedAt).length;
    for (const lane of this.all) {
      const { number, openedAt, activeAt } = lane;
      const isWanted = lane.held > 0 || map.isBusy(number) || now - Math.max(activeAt, lane.dueAt) < IDLE.ms;
      if (isWanted) {
        lane.openedAt ??= now;
      } else if (openedAt === undefined) {
        const usually = number < map.lanes ? LOOK.everyMs : Infinity;
        const everyMs = map.keysIn(number).length > 0 ? LOOK.countedMs : usually;
        if (everyMs < Infinity && now - lane.closedAt >= everyMs && looking++ < LOOK.atOnce)
          lane.openedAt = now;
      } else if (now - openedAt >= IDLE.lookMs) {
        lane.openedAt = undefined;
        lane.closedAt = now;
        lane.endTurnover();
        this.parts.laneLink.close(number);
      }
    }
  }
}
