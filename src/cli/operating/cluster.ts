import { messageOf } from '../../errors.js';
import { Cluster, type ClusterOptions } from '../../operations/cluster.js';
import { Fleet } from '../../operations/fleet/fleet.js';
import type { NodeRecord, NodeStore } from '../../operations/roster/node-record.js';
import type { RedisFlags } from './command.js';
import { warn } from './output.js';

/** These commands work without Redis, so they don't wait long for it. */
const CONNECT_MS = 2000;

/** A cluster that, given Redis, also knows the nodes that nsqlookupd listed lately. */
export function openCluster(options: ClusterOptions, { redis, keyPrefix }: RedisFlags): Cluster {
  return new Cluster({
    ...options,
    nodeStore: redis?.trim() ? new RedisNodes(redis, keyPrefix || undefined) : undefined,
  });
}

/** Connects for each call, so that nothing is left to close. */
class RedisNodes implements NodeStore {
  private failed = false;

  constructor(
    private readonly redis: string,
    private readonly keyPrefix: string | undefined,
  ) {}

  async loadNodes(): Promise<NodeRecord[]> {
    if (this.failed) return [];
    return this.use((fleet) => fleet.loadNodes()).catch((error: unknown) => {
      this.failed = true;
      warn(`Warning: a node that has stopped would not be missed. ${messageOf(error)}`);
      return [];
    });
  }

  async saveNodes(records: NodeRecord[]): Promise<void> {
    if (!this.failed) await this.use((fleet) => fleet.saveNodes(records));
  }

  private async use<Result>(work: (fleet: Fleet) => Promise<Result>): Promise<Result> {
    const fleet = await Fleet.connect({ redis: this.redis, keyPrefix: this.keyPrefix, waitMs: CONNECT_MS });
    return work(fleet).finally(() => fleet.close());
  }
}
