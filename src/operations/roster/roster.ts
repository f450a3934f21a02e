import { z } from 'zod';
import {
  MAX_ROSTER_READERS,
  PUT_RECORDS,
  READER_KEPT_MS,
  type ReaderRecord,
  ROSTER_REFRESH_MS,
  rosterEntries,
  rosterField,
} from '../../control/fleet/roster.js';
import type { Call } from '../../control/redis/link.js';
import { parseStored } from '../../control/redis/stored.js';
import type { Instance } from '../fleet/instances.js';
import { MAX_NODES, NODE_KEPT_MS, type NodeRecord, nodeRecordSchema } from './node-record.js';

const readerRecordSchema = z.object({
  version: z.literal(1),
  id: z.string(),
  service: z.string(),
  handler: z.string(),
  toggle: z.object({ keys: z.array(z.string()), whenDisabled: z.string() }),
  seenAt: z.number(),
});

/** A reader that ran lately, and of which no instance reports now. */
export interface AbsentReader extends Omit<ReaderRecord, 'version'> {
  /** Someone has said that it may have no instance. */
  scalesToZero: boolean;
}

/** The readers and nodes that were there lately, in Redis. */
export class Roster {
  private readonly keys: Record<'readers' | 'nodes' | 'scalesToZero', string>;

  constructor(
    private readonly call: Call,
    keyPrefix: string,
  ) {
    const stem = `${keyPrefix}v1:roster:`;
    this.keys = { readers: `${stem}readers`, nodes: `${stem}nodes`, scalesToZero: `${stem}scales-to-zero` };
  }

  readers(): Promise<ReaderRecord[]> {
    return this.read(this.keys.readers, readerRecordSchema, READER_KEPT_MS);
  }

  /** The recorded readers that no instance has. This also records the instances' readers, as earlier releases don't. */
  async absentReaders(instances: Instance[]): Promise<AbsentReader[]> {
    const [records, scaling] = await Promise.all([this.readers(), this.scalingToZero()]);
    const fresh = new Set(
      records.filter(({ seenAt }) => Date.now() - seenAt < ROSTER_REFRESH_MS).map(rosterField),
    );
    const due = instances.flatMap(({ service, silent, readers }) =>
      rosterEntries(
        service,
        silent ? [] : readers.filter(({ id }) => !fresh.has(rosterField({ id, service }))),
      ),
    );
    await this.put(this.keys.readers, MAX_ROSTER_READERS, due).catch(ignoreRefusal);

    const reporting = new Set(instances.flatMap(({ readers }) => readers.map(({ id }) => id)));
    const latest = new Map(records.sort((a, b) => a.seenAt - b.seenAt).map((record) => [record.id, record]));
    return [...latest.values()]
      .filter(({ id }) => !reporting.has(id))
      .map(({ id, service, handler, toggle, seenAt }) => {
        const scalesToZero = scaling.includes(id) || scaling.includes(service);
        return { id, service, handler, toggle, seenAt, scalesToZero };
      })
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  async forgetReaders(records: ReaderRecord[]): Promise<void> {
    if (records.length > 0)
      await this.call((redis) => redis.hdel(this.keys.readers, ...records.map(rosterField)));
  }

  /** The names of the readers and services that may have no instance. */
  async scalingToZero(): Promise<string[]> {
    return Object.keys(await this.call((redis) => redis.hgetall(this.keys.scalesToZero)));
  }

  async setScalesToZero(name: string, allowed: boolean): Promise<void> {
    if (allowed) await this.put(this.keys.scalesToZero, MAX_ROSTER_READERS, [name, '{"version":1}']);
    else await this.call((redis) => redis.hdel(this.keys.scalesToZero, name));
  }

  /** The recorded nodes, and those that `instances` have lost but no command or dashboard has recorded. */
  async nodes(instances: Instance[]): Promise<NodeRecord[]> {
    const records = await this.read<NodeRecord>(this.keys.nodes, nodeRecordSchema, NODE_KEPT_MS);
    const live = instances.filter(({ silent }) => !silent);
    const known = new Set([
      ...records.map(({ tcpAddress }) => tcpAddress),
      ...live.flatMap(({ readers }) => readers.flatMap(({ connections }) => connections)),
    ]);
    const lost = live.flatMap(({ rates }) =>
      Object.values(rates).flatMap(({ lostNodes = {} }) => Object.entries(lostNodes)),
    );
    const told = [...new Map(lost)]
      .filter(([tcpAddress]) => !known.has(tcpAddress))
      .map(([tcpAddress, agoMs]): NodeRecord => {
        const seenAt = Date.now() - agoMs;
        return { version: 1, tcpAddress, hostname: '', lookupds: [], firstSeenAt: seenAt, seenAt };
      });
    return [...records, ...told];
  }

  saveNodes(records: NodeRecord[]): Promise<void> {
    const entries = records.flatMap((record) => [record.tcpAddress, JSON.stringify(record)]);
    return this.put(this.keys.nodes, MAX_NODES, entries);
  }

  private async put(key: string, maxFields: number, entries: string[]): Promise<void> {
    if (entries.length > 0) await this.call((redis) => PUT_RECORDS(redis, key, maxFields, ...entries));
  }

  /** Deletes the records that are older than `keptMs`. Those of an unknown version are left alone. */
  private async read<Entry extends { seenAt: number }>(
    key: string,
    schema: z.ZodType,
    keptMs: number,
  ): Promise<Entry[]> {
    const records: Entry[] = [];
    const old: string[] = [];
    for (const [field, json] of Object.entries(await this.call((redis) => redis.hgetall(key)))) {
      const record = parseStored<Entry>(json, schema);
      if (record && Date.now() - record.seenAt > keptMs) old.push(field);
      else if (record) records.push(record);
    }
    if (old.length > 0) await this.call((redis) => redis.hdel(key, ...old)).catch(ignoreRefusal);
    return records;
  }
}

/** A Redis user who may only read can still use what others have recorded. */
function ignoreRefusal(): void {}
