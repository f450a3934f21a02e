import { z } from 'zod';
import type { Keys } from '../../control/keys.js';
import { processExists } from './processes.js';
import type { Call } from '../../control/redis/link.js';
import { NOW, script } from '../../control/redis/script.js';
import { parseStored } from '../../control/redis/stored.js';
import { FILLING, FORGOTTEN_MS, type Report, SILENT_MS } from '../../control/fleet/report.js';

export interface Instance extends Report {
  /** The time since its last report. */
  ageMs: number;
  /** It has stopped reporting, so the rest is what it last said. */
  silent: boolean;
}

export interface InstanceList {
  instances: Instance[];
  /** Those whose report is on a Cluster node that is away. */
  unread: { id: string; error: unknown }[];
  /** Redis has just come back, and running instances may be missing. */
  filling: boolean;
}

const LIST = script<[], [id: string, lapsesInMs: number][]>(`${NOW}
local flat, list = redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf', 'WITHSCORES'), {}
for i = 1, #flat, 2 do table.insert(list, { flat[i], math.ceil(flat[i + 1] - now) }) end
return list`);

const texts = z.array(z.string());

/** As much of a report as this layer relies on. */
const reportSchema = z.object({
  version: z.literal(1),
  release: z.string().optional(),
  service: z.string(),
  id: z.string(),
  hostname: z.string(),
  pid: z.int().positive(),
  rates: z.record(z.string(), z.object({ rate: z.number(), failureRate: z.number() })),
  toggleReads: z.record(z.string(), z.number()),
  outbox: z
    .object({
      due: z.number(),
      oldestMs: z.number(),
      refused: z.number(),
      refusal: z.string().optional(),
      stale: z.boolean().optional(),
      problems: texts,
    })
    .optional(),
  readers: z.array(
    z.object({
      id: z.string(),
      state: z.string(),
      holds: z.array(z.object({ reason: z.string() })),
      toggle: z.object({ keys: texts, disabledBy: texts }),
      problems: texts,
      running: z.number(),
      connections: texts,
      counts: z.object({ failed: z.number() }),
    }),
  ),
});

/** The instances that have reported in the last minute, except those that are known to have ended. */
export async function listInstances(call: Call, keys: Keys): Promise<InstanceList> {
  const list = await call((redis) => LIST(redis, keys.instances));
  const unread: InstanceList['unread'] = [];
  const read = async ([id, lapsesInMs]: [string, number]): Promise<Instance[]> => {
    const json = await call((redis) => redis.get(keys.instance(id))).catch((error: unknown) => {
      unread.push({ id, error });
      return null;
    });
    const report = parseStored<Report>(json, reportSchema);
    if (!report || processExists(report) === false) return [];
    const ageMs = Math.max(0, FORGOTTEN_MS - lapsesInMs);
    return [{ ...report, ageMs, silent: ageMs >= SILENT_MS }];
  };
  const found = await Promise.all(list.filter(([id]) => id !== FILLING).map(read));
  return {
    instances: found.flat().sort((a, b) => (a.id < b.id ? -1 : 1)),
    unread,
    filling: list.some(([id]) => id === FILLING),
  };
}

export function toggleKeysOf(instances: Instance[]): string[] {
  return instances.flatMap(({ readers }) => readers.flatMap(({ toggle }) => toggle.keys));
}
