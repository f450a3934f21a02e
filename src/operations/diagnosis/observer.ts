import type { Fleet } from '../fleet/fleet.js';
import { messageOf } from '../../errors.js';
import type { Cluster, NodeStats } from '../cluster.js';
import type { ClusterNode } from '../nodes.js';
import { askEach, ClusterUnreachable, type Failure } from '../report.js';
import { totalTopics } from '../stats.js';
import { channelsOf, ownersOfTopics } from './channels.js';
import { EarlierReleases } from './earlier-releases.js';
import { diagnose } from './findings.js';
import { KnownNodes, lostNodes } from './known-nodes.js';
import { summarise } from './rows.js';
import type { FleetView, Snapshot } from './snapshot.js';
import { TimeSeries } from './time-series.js';

/** Readings that are closer together add no point, as the rate between them would be mostly noise. */
export const POINT_MS = 1500;

/** Reads a cluster and its readers, and says what is wrong. Rates and trends come from its earlier readings. */
export class Observer {
  readonly series = new TimeSeries();
  private readonly knownNodes = new KnownNodes();
  private readonly earlierReleases = new EarlierReleases();
  private registered: ClusterNode[] = [];
  private recordedAt = 0;

  constructor(
    private readonly cluster: Cluster | undefined,
    private readonly fleet: Pick<Fleet, 'readers' | 'toggles'> | undefined,
  ) {}

  /** Whatever doesn't answer is a finding, not an error. */
  async read(): Promise<Snapshot> {
    const { series } = this;
    const [{ at, listed, stats, failures }, fleet] = await Promise.all([
      this.readCluster(),
      this.readFleet(),
    ]);
    const readers = fleet?.readers ?? [];
    const topics = totalTopics(stats.flatMap((node) => node.topics));
    const owners = ownersOfTopics(topics, readers);
    const channelStats = channelsOf(topics, owners);
    if (Math.abs(at - this.recordedAt) >= POINT_MS) {
      this.recordedAt = at;
      series.record(at, topics, channelStats);
    }
    const lookupds = this.cluster?.lookupds ?? [];
    const ofNodes = failures.filter(({ address }) => !lookupds.includes(address));
    const nodes = this.knownNodes.update(at, listed, stats, ofNodes);
    const rows = {
      at,
      fleet,
      ...summarise(at, topics, owners, series),
      // A node that was given by its HTTP address, and has never answered, would be listed twice.
      nodes: nodes.every(({ tcpAddress }) => tcpAddress) ? [...nodes, ...lostNodes(readers, nodes)] : nodes,
      lookupds: lookupds.map((address) => ({
        address,
        trouble: failures.find((failure) => failure.address === address)?.message,
      })),
    };
    const topicStats = topics.filter(({ topic_name }) => !owners.has(topic_name));
    const findings = diagnose({ ...rows, topicStats, channelStats, pointsOf: (id) => series.points(id) });
    return { ...rows, findings };
  }

  private async readCluster(): Promise<{
    at: number;
    listed: ClusterNode[];
    stats: NodeStats[];
    failures: Failure[];
  }> {
    const { cluster } = this;
    if (!cluster) return { at: Date.now(), listed: [], stats: [], failures: [] };
    const listed = await cluster.nodes().catch((error: unknown) => {
      if (!(error instanceof ClusterUnreachable)) throw error;
      // Readers go on without nsqlookupd, so the nodes that it last listed are still worth watching.
      return { value: this.registered, failures: error.failures };
    });
    this.registered = listed.value.filter(({ remote_addresses }) => remote_addresses.length > 0);
    const at = Date.now();
    const stats = await askEach(listed.value, (node) => cluster.statsOf(node));
    return {
      at,
      listed: listed.value,
      stats: stats.value,
      failures: [...listed.failures, ...stats.failures],
    };
  }

  private async readFleet(): Promise<FleetView | undefined> {
    if (!this.fleet) return undefined;
    try {
      const [readers, toggles] = await Promise.all([this.fleet.readers(), this.fleet.toggles()]);
      return { readers: this.earlierReleases.complete(readers, Date.now()), toggles };
    } catch (error) {
      return { readers: [], toggles: [], trouble: messageOf(error) };
    }
  }
}
