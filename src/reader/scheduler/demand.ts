import type { Delivery } from '../core/delivery.js';
import { ASKING, type Demand } from '../core/shapes.js';
import type { Common } from './common.js';
import type { Gate, KeyLine } from './gate.js';

/** A line that won't move for this long needs nothing yet of the other limits. */
const FAR_MS = 1000;
/** A limit for all messages keeps, for those that wait behind a rate, what that rate lets through in this time. */
const SOON_MS = 250;

/**
 * Says how many messages need each key of each limit. Limits are asked in one order, and a message that waits for one
 * has passed those before it. It stays in their demand, so that what they granted is still there when it can go. It is
 * in the demand of later limits only while Redis is being asked, so no two instances each hold what the other needs.
 */
export class Demands {
  /** By gate and key, the demand of messages that wait at other gates. */
  private elsewhere = new Map<Gate, Map<string, Demand>>();
  private leasing: Gate[] = [];
  private countedAt = { changes: -1, now: 0 };

  constructor(
    private readonly gates: readonly Gate[],
    private readonly gatesOf: (delivery: Delivery) => readonly Gate[],
    private readonly parts: Common,
  ) {}

  /** Call it when a limit's `active` has changed. */
  follow(): void {
    this.leasing = this.gates.filter(({ limit }) => limit.active && limit.lease);
    this.countedAt.changes = -1;
  }

  of(gate: Gate, key: string): Demand {
    const other = this.leasing.length > 1 ? this.count().get(gate)?.get(key) : undefined;
    const demand = other ? { ...other } : noDemand();
    addLine(demand, gate, gate.asking.get(key));
    addLine(demand, gate, gate.waiting.get(key));
    return demand;
  }

  private count(): Demands['elsewhere'] {
    const [{ changes }, now] = [this.parts.lines, this.parts.clock.now()];
    if (changes === this.countedAt.changes && now - this.countedAt.now <= SOON_MS) return this.elsewhere;
    this.countedAt = { changes, now };
    this.elsewhere.clear();
    for (const gate of this.leasing) {
      const front = this.frontOf(gate);
      for (const line of gate.lines()) {
        if ((line.wait.until ?? now) - now <= FAR_MS) this.countLine(gate, line, front);
      }
    }
    return this.elsewhere;
  }

  private countLine(gate: Gate, line: KeyLine, front: number): void {
    const imminent = line.wait === ASKING;
    for (let at = 0, delivery = line.first; delivery; at++, delivery = delivery.behind) {
      for (const other of this.gatesOf(delivery)) {
        if (other === gate || !other.limit.active || !other.limit.lease) continue;
        if (other.order > gate.order && !imminent) break;
        // What a key holds keeps only that key waiting. What the whole reader holds may be missed by its pool.
        if (at >= front && !other.limit.partial) continue;
        const demand = this.entry(other, other.keyOf(delivery));
        const cost = other.costOf(delivery);
        if (demand.messages++ === 0) demand.firstCost = cost;
        demand.cost += cost;
        demand.imminent ||= imminent;
      }
    }
  }

  /** How many of those in one of the gate's lines may go soon. */
  private frontOf({ limit }: Gate): number {
    const { perSecond = 0, share, atOnce = 0 } = limit.capacity?.() ?? {};
    const { batchSize, control, definition } = this.parts;
    const soon = (perSecond * SOON_MS) / 1000 / control.instancesOf(definition.id);
    return Math.max(Math.max(1, share ?? atOnce) * batchSize, Math.round(soon));
  }

  private entry(gate: Gate, key: string): Demand {
    const byKey = this.elsewhere.get(gate) ?? new Map<string, Demand>();
    const demand = byKey.get(key) ?? noDemand();
    this.elsewhere.set(gate, byKey.set(key, demand));
    return demand;
  }
}

function noDemand(): Demand {
  return { messages: 0, cost: 0, firstCost: 0, batchCost: 0, imminent: false };
}

function addLine(demand: Demand, gate: Gate, line: KeyLine | undefined): void {
  if (!line?.first) return;
  demand.messages += line.size;
  demand.firstCost = gate.costOf(line.first);
  demand.batchCost = line.batchCost;
  if (!gate.limit.costOf) demand.cost += line.size;
  else
    for (let each: Delivery | undefined = line.first; each; each = each.behind)
      demand.cost += gate.costOf(each);
}
