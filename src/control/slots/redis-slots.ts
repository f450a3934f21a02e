import { type Keys, shorten } from '../keys.js';
import type { RedisFeatures } from '../redis/features.js';
import { Gatherer } from '../redis/gather.js';
import { type Args, EXCHANGE, LEASE_MS, type Reply } from './exchange-script.js';
import { holderId } from './shares.js';
import type { Claim, Rival, SlotsName, SlotTable, SlotTables } from './table.js';

const CONNECT_MS = 1000;

export class RedisSlots implements SlotTables {
  private readonly exchanges: Gatherer<Args, Reply | null>;
  private opened = 0;
  /** A first connection that is still being made is no outage. */
  private connecting: Promise<void> | undefined;

  constructor(
    private readonly features: RedisFeatures,
    private readonly keys: Keys,
    private readonly instancesOf: (reader: string) => number,
  ) {
    const redis = features.add({
      failing: 'Concurrency limits follow their whenUnknown meanwhile.',
      back: 'Concurrency limits use Redis again.',
    });
    this.exchanges = new Gatherer(redis, EXCHANGE);
  }

  open(name: SlotsName): SlotTable {
    const { link } = this.features;
    const { reader, pool } = name;
    const id = holderId(this.features.instance, this.opened++, name);
    const key = this.keys.slots(name);
    const member = pool === undefined ? '' : reader;
    let sequence = 0;
    const ask = (limit: number, claims: Claim[]): Promise<Reply | null | undefined> =>
      this.exchanges.ask(reader, key, id, ++sequence, limit, member, writeClaims(claims));
    return {
      id,
      leaseMs: LEASE_MS,
      get closed() {
        return link.closed;
      },
      instances: () => this.instancesOf(reader),
      exchange: async (own, claims) => {
        if (link.starting) await (this.connecting ??= link.firstAttempt(CONNECT_MS));
        const reply = await ask(own, claims);
        if (!reply) return undefined;
        const [now, limit, strictest, holders, unknown, quiet, ...contested] = reply;
        const rivals = new Map<number, Rival[]>();
        for (let at = 0; at < contested.length; at += 2)
          rivals.set(Number(contested[at]), readRivals(String(contested[at + 1]), quiet));
        return { now, limit, strictest: strictest || reader, holders, unknown: unknown === 1, rivals };
      },
      leave: () => ask(0, []),
    };
  }
}

function writeClaims(claims: Claim[]): string {
  let text = '';
  for (const { key, running, asked, wanted, since } of claims)
    text += `=${shorten(key)} ${running},${asked},${wanted},${wanted > 0 ? since : 0} `;
  return text;
}

function readRivals(text: string, quiet: string): Rival[] {
  return text
    .trimEnd()
    .split(' ')
    .map((entry) => {
      const [id = '', held, wanted, since] = entry.split(',');
      return {
        id,
        held: Number(held),
        wanted: Number(quiet !== '' && quiet.split(' ').includes(id) ? held : wanted),
        since: Number(since),
      };
    });
}
