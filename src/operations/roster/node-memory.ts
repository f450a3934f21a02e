import { ROSTER_REFRESH_MS } from '../../control/fleet/roster.js';
import { messageOf } from '../../errors.js';
import { parseHostPort } from '../../formats/address.js';
import { atMostAgo, roughly } from '../phrases.js';
import type { ClusterNode } from '../nodes.js';
import { askEach, type Failure, type Report } from '../report.js';
import { asRetired, MAX_NODES, NODE_KEPT_MS, type NodeRecord, type NodeStore } from './node-record.js';

const RELOAD_MS = 5000;
const REDIAL_MS = 5000;
const MAX_LOOKUPDS = 16;

export interface RememberedNodes extends Report<ClusterNode[]> {
  /** Every remembered node that nsqlookupd doesn't list now, also those that are retired or have moved. */
  unlisted: NodeRecord[];
}

/** nsqlookupd forgets a node the moment that it dies, and all of them when it restarts. This remembers them. */
export class NodeMemory {
  private readonly records = new Map<string, NodeRecord>();
  /** The `seenAt` that the store has for each node. */
  private stored = new Map<string, number>();
  /** Why each node did not answer when it was last dialled. */
  private readonly unanswered = new Map<string, { message: string; dialledAt: number }>();
  private firstLoad: Promise<void> | undefined;
  private loadedAt = -Infinity;

  constructor(public store?: NodeStore) {}

  /**
   * Takes the nodes that were found, and gives the remembered ones that were not: in `value` those that still
   * answer when `dial` is called, and the rest as failures.
   */
  async recall(
    found: ClusterNode[],
    lookupds: string[],
    dial: (address: string) => Promise<ClusterNode>,
  ): Promise<RememberedNodes> {
    await this.load();
    const present = found
      .filter((node) => node.remote_addresses.length > 0)
      .map((node) => this.see(node, lookupds));
    await this.save(present);
    this.forgetOld();

    const ours = new Set([...lookupds, ...present.flatMap((record) => record.lookupds)]);
    const addresses = new Set(found.flatMap(({ address, tcpAddress }) => [address, tcpAddress]));
    const unlisted = [...this.records.values()].filter(
      ({ address, tcpAddress, lookupds }) =>
        !addresses.has(tcpAddress) &&
        (address === undefined || (!addresses.has(address) && lookupds.some((each) => ours.has(each)))),
    );
    const missed = unlisted.filter(
      (record) => !record.retired && !present.some((now) => hasMoved(record, now)),
    );
    const dialled = await askEach(
      missed.flatMap(({ address, ...record }) => (address === undefined ? [] : { ...record, address })),
      (record) => this.reach(record, dial),
    );
    const lost = missed.filter(({ address }) => address === undefined).map(describeLost);
    return { value: dialled.value, failures: [...dialled.failures, ...lost], unlisted };
  }

  /** Stops reporting a node as missing, until nsqlookupd lists it again. */
  async retire(record: NodeRecord): Promise<void> {
    const retired = asRetired(record);
    await this.store?.saveNodes([retired]);
    this.records.set(record.tcpAddress, retired);
  }

  private see({ address, tcpAddress, hostname }: ClusterNode, lookupds: string[]): NodeRecord {
    const before = this.records.get(tcpAddress);
    if (before?.retired || !before?.address) this.stored.delete(tcpAddress);
    const seenAt = Math.max(Date.now(), (before?.seenAt ?? 0) + 1);
    const record: NodeRecord = {
      ...{ version: 1, address, tcpAddress, hostname, seenAt },
      lookupds: [...new Set([...lookupds, ...(before?.lookupds ?? [])])].slice(0, MAX_LOOKUPDS),
      firstSeenAt: before?.address ? before.firstSeenAt : seenAt,
    };
    this.records.set(tcpAddress, record);
    this.unanswered.delete(address);
    return record;
  }

  /** A node that did not answer is dialled again in the background, so that its timeout delays only one caller. */
  private async reach(
    { address, tcpAddress, seenAt }: NodeRecord & { address: string },
    dial: (address: string) => Promise<ClusterNode>,
  ): Promise<ClusterNode> {
    const attempt = async (): Promise<ClusterNode | undefined> => {
      try {
        const node = await dial(address);
        if (node.tcpAddress !== tcpAddress) throw new Error('answers as another nsqd');
        this.unanswered.delete(address);
        return node;
      } catch (error) {
        this.unanswered.set(address, { message: messageOf(error), dialledAt: performance.now() });
        return undefined;
      }
    };
    const last = this.unanswered.get(address);
    const node = last ? undefined : await attempt();
    if (node) return node;
    if (last && performance.now() - last.dialledAt > REDIAL_MS) {
      last.dialledAt = Infinity;
      void attempt();
    }
    const { message } = last ?? this.unanswered.get(address) ?? { message: 'did not answer' };
    throw new Error(`${message}, and was last listed by nsqlookupd ${atMostAgo(Date.now() - seenAt)}`);
  }

  /** Only the first load is waited for. Without the store, what this process has seen still counts. */
  private load(): Promise<void> | undefined {
    if (!this.store || performance.now() - this.loadedAt < RELOAD_MS) return this.firstLoad;
    this.loadedAt = performance.now();
    const loading = this.store.loadNodes().then(
      (records) => this.merge(records),
      () => {},
    );
    return (this.firstLoad ??= loading);
  }

  private merge(records: NodeRecord[]): void {
    this.stored = new Map(
      records.flatMap((each) => (each.address && !each.retired ? [[each.tcpAddress, each.seenAt]] : [])),
    );
    // A node that is known only from readers' reports comes with each load while it is lost, so drop the old records.
    for (const [key, { address, retired }] of this.records)
      if (!address && !retired) this.records.delete(key);
    for (const record of records) {
      const own = this.records.get(record.tcpAddress);
      const isLater = own && record.seenAt > own.seenAt && (record.address !== undefined || record.retired);
      if (!own || isLater) this.records.set(record.tcpAddress, record);
    }
  }

  private async save(present: NodeRecord[]): Promise<void> {
    const due = present.filter(
      ({ tcpAddress, seenAt }) => seenAt - (this.stored.get(tcpAddress) ?? 0) > ROSTER_REFRESH_MS,
    );
    for (const { tcpAddress, seenAt } of due) this.stored.set(tcpAddress, seenAt);
    // After a failure, the next load shows that they are still due.
    if (due.length > 0) await this.store?.saveNodes(due).catch(() => {});
  }

  private forgetOld(): void {
    const newestFirst = [...this.records.values()].sort((a, b) => b.seenAt - a.seenAt);
    for (const [index, { address = '', tcpAddress, seenAt }] of newestFirst.entries()) {
      if (index < MAX_NODES && Date.now() - seenAt <= NODE_KEPT_MS) continue;
      this.records.delete(tcpAddress);
      this.unanswered.delete(address);
    }
  }
}

/** A pod of a StatefulSet comes back under its name, at a new address. */
function hasMoved(before: NodeRecord, now: NodeRecord): boolean {
  const portOf = ({ tcpAddress }: NodeRecord): number | undefined => parseHostPort(tcpAddress)?.port;
  return (
    before.hostname === now.hostname && portOf(before) === portOf(now) && now.firstSeenAt > before.seenAt
  );
}

function describeLost({ tcpAddress, seenAt }: NodeRecord): Failure {
  return { address: tcpAddress, message: describeOutOfReach(Date.now() - seenAt) };
}

export function describeOutOfReach(ms: number): string {
  return `has been out of its readers' reach for ${roughly(ms)}`;
}
