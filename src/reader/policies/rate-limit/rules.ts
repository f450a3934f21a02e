// Which budgets one @RateLimit draws on.
import type { PoolMember } from '../../../control/budgets/pools.js';
import type { Priority } from '../../../control/priority.js';
import { formatDuration } from '../../../formats/duration.js';
import type { ReaderDefinition } from '../../core/definition.js';
import type { Scope } from '../../core/options.js';
import type { Rule } from '../../core/limits/token-limit.js';
import { largestBatch } from '../../core/policy.js';

interface Declared extends Scope {
  limit: number;
  per: number;
  key?: unknown;
  cost?: unknown;
  pool?: string;
  priority?: Priority;
  whenLimited: string;
}

/** Whether it can slow the whole reader's intake. Any other limit must let other messages past. */
export function pacesIntake({ key, route, whenLimited }: Declared): boolean {
  return key === undefined && route === undefined && whenLimited === 'wait';
}

/** The budgets of one decorator, which depend on the others of its class or method, and on its pool's members. */
export class Rules {
  /** The decorators beside it that are in the same pool, or like it in none. It is one of them. */
  private readonly stack: Declared[];
  readonly member: PoolMember;
  /** A bucket lets a large grant go on top of a period's small ones, and can't be shared with a limit that drops. */
  private readonly guarded: boolean;

  constructor(
    private readonly own: Declared,
    definition: ReaderDefinition,
  ) {
    const { id, routes } = definition;
    this.guarded =
      pacesIntake(own) && (own.pool !== undefined || own.cost !== undefined || largestBatch(definition) > 1);
    const uses = routes
      .map(({ policies }) => policies)
      .find((uses) => uses.some((use) => use.settings === own))!;
    const { policy } = uses.find((use) => use.settings === own)!;
    this.stack = uses
      .flatMap((use) => (use.policy === policy ? (use.settings as Declared) : []))
      .filter(({ pool }) => pool === own.pool);
    this.member = { reader: id, kind: this.kindOf(own), limit: own.limit, perMs: own.per };
  }

  /** For each period that it answers for, the lowest limit of any member. */
  among(members: PoolMember[]): (Rule & { isOwn: boolean })[] {
    const { own, member } = this;
    const kin = this.stack.filter((other) => this.kindOf(other) === member.kind);
    // A period that the stack doesn't have falls to its first decorator, so that no message pays twice.
    const isOurs = (perMs: number) =>
      perMs === own.per || (kin[0] === own && !kin.some(({ per }) => per === perMs));
    const lowest = new Map([[own.per, member]]);
    for (const other of members) {
      if (other.kind !== member.kind || !isOurs(other.perMs)) continue;
      if (other.limit < (lowest.get(other.perMs)?.limit ?? Infinity)) lowest.set(other.perMs, other);
    }
    return [...lowest.values()].flatMap((each): (Rule & { isOwn: boolean })[] => {
      const { limit, perMs, reader } = each;
      const foreign = each !== member;
      const pool =
        own.pool === undefined
          ? ''
          : ` ${foreign ? `that ${reader} sets for` : 'of'} the pool ${JSON.stringify(own.pool)}`;
      const description = `the rate limit of ${limit} per ${formatDuration(perMs)}${pool}`;
      const budget = { reader: member.reader, pool: own.pool, part: this.partFor(perMs), limit, perMs };
      const priority = own.pool === undefined ? undefined : (own.priority ?? 'normal');
      const first = {
        budget: { ...budget, priority, paced: pacesIntake(own) },
        description,
        isOwn: !foreign,
      };
      if (!this.guarded) return [first];
      return [
        { ...first, guarded: true },
        { ...first, budget: { ...budget, paced: false } },
      ];
    });
  }

  /** By the period and not the place, so that a budget outlasts changes to its limit and to the rest of the stack. */
  private partFor(perMs: number): string | undefined {
    if (this.own.pool === undefined && this.stack.length === 1) return undefined;
    return `${perMs}${this.repeatOf(this.own)}`;
  }

  private kindOf(declared: Declared): string {
    return `${declared.key ? 'keyed' : 'whole'}${this.repeatOf(declared)}`;
  }

  /** Empty, but for a second or later decorator that differs from the first only in its limit or its key. */
  private repeatOf(declared: Declared): string {
    const alike = this.stack.filter(({ key, per }) => !key === !declared.key && per === declared.per);
    return alike[0] === declared ? '' : `-${alike.indexOf(declared) + 1}`;
  }
}
