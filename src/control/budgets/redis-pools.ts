import { z } from 'zod';
import { parseStored } from '../redis/stored.js';
import { InstanceCounts } from '../fleet/instance-counts.js';
import { FORGOTTEN_MS, REPORT_MS, SILENT_MS } from '../fleet/report.js';
import type { Keys } from '../keys.js';
import type { RedisFeatures } from '../redis/features.js';
import { Gatherer, keyScript } from '../redis/gather.js';
import { NOW } from '../redis/script.js';
import { type PoolMember, Pools } from './pools.js';

/** Instances and different limits together. Past it, a newcomer obeys the others, and is not known to them. */
const MAX_FIELDS = 10_000;

type Reply = [instances: number, members: string[]];

// One hash for each pool. A field is a member's JSON, or "@" and an instance, and its value the time of its last report.
// The script takes the fields to renew, a line each.
const REPORT = keyScript<[fields: string], Reply>(
  `for field in string.gmatch(ARGV[1], '[^\\n]+') do
  if redis.call('HLEN', KEYS[1]) < ${MAX_FIELDS} or redis.call('HGET', KEYS[1], field) then
    redis.call('HSET', KEYS[1], field, string.format('%d', math.floor(now)))
  end
end
redis.call('PEXPIRE', KEYS[1], ${FORGOTTEN_MS})
local fields, instances, members = redis.call('HGETALL', KEYS[1]), 0, {}
for i = 1, #fields, 2 do
  local isInstance, age = string.sub(fields[i], 1, 1) == '@', now - (tonumber(fields[i + 1]) or 0)
  if age >= (isInstance and ${SILENT_MS} or ${FORGOTTEN_MS}) then redis.call('HDEL', KEYS[1], fields[i])
  elseif isInstance then instances = instances + 1
  else table.insert(members, fields[i]) end
end
return { instances, members }`,
  { prelude: NOW, allowOom: true },
);

const memberSchema = z.object({
  reader: z.string(),
  kind: z.string(),
  limit: z.int().min(1),
  perMs: z.number().min(1),
});

/** Reports this instance's members of each pool, and learns of the others. What it last learnt holds in an outage. */
export class RedisPools extends Pools {
  readonly instances = new InstanceCounts();
  private readonly reports: Gatherer<[fields: string], Reply>;
  private readonly known = new Map<string, { gist: string; members: PoolMember[] }>();

  constructor(
    private readonly features: RedisFeatures,
    private readonly keys: Keys,
  ) {
    super();
    const redis = features.add({
      failing: 'Pools keep the limits that were last known.',
      back: 'Pools use Redis again.',
    });
    this.reports = new Gatherer(redis, REPORT);
    features.heartbeat.every(REPORT_MS, this.reportAll);
    features.link.events.on('ready', this.reportAll);
  }

  override join(pool: string, member: PoolMember, onChange: () => void): () => void {
    const leave = super.join(pool, member, onChange);
    void this.report(pool);
    return leave;
  }

  override membersOf(pool: string): PoolMember[] {
    return [...this.ownMembers(pool), ...(this.known.get(pool)?.members ?? [])];
  }

  private readonly reportAll = (): void => {
    for (const pool of new Set([...this.joined].map(({ pool }) => pool))) void this.report(pool);
  };

  private async report(pool: string): Promise<void> {
    if (!this.features.link.ready) return;
    const own = this.ownMembers(pool);
    const fields = [`@${this.features.instance}`, ...own.map((member) => JSON.stringify(member))];
    const reply = await this.reports.ask(own[0]!.reader, this.keys.pool(pool), fields.join('\n'));
    if (!reply) return;
    const [instances, stored] = reply;
    const gist = stored.sort().join();
    this.instances.set(pool, instances);
    if (this.known.get(pool)?.gist === gist) return;
    const members = stored.flatMap((json) => parseStored<PoolMember>(json, memberSchema) ?? []);
    this.known.set(pool, { gist, members });
    this.tell(pool);
  }
}
