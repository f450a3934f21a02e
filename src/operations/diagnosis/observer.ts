import type { Cluster } from '../cluster.js';
import type { Fleet } from '../fleet/fleet.js';
import { askEach } from '../report.js';
import { totalTopics } from '../stats.js';
import { channelsOf, ownersOfTopics } from './channels.js';
import { diagnose } from './findings.js';
import { FleetWatch } from './fleet-watch.js';
import { type NodeReading, nodeRows } from './node-rows.js';
import { summarise } from './rows.js';
import type { NodeRow, Snapshot } from './snapshot.js';
import { TimeSeries } from './time-series.js';

/** Readings that are closer together add no point, as the rate between them would be mostly noise. */
export const POINT_MS = 1500;

/** Reads a cluster and its readers, and says what is wrong. Rates and trends come from its earlier readings. */
export class Observer {
  readonly series = new TimeSeries();
  private readonly fleet: FleetWatch | undefined;
  private nodes: NodeRow[] = [];
  private recordedAt = 0;

  constructor(
    private readonly cluster: Cluster | undefined,
    fleet: Pick<Fleet, 'read'> | undefined,
  ) {
    this.fleet = fleet && new FleetWatch(fleet);
  }

  /** Whatever doesn't answer is a finding, not an error. */
  async read(): Promise<Snapshot> {
    const { series } = this;
    const [reading, fleet] = await Promise.all([this.readCluster(), this.fleet?.read()]);
    const { at, stats, failures } = reading;
    const readers = fleet?.readers ?? [];
    const topics = totalTopics(stats.flatMap((node) => node.topics));
    const owners = ownersOfTopics(topics, [...readers, ...(fleet?.absent ?? [])]);
    const channelStats = channelsOf(topics, owners);
    if (Math.abs(at - this.recordedAt) >= POINT_MS) {
      this.recordedAt = at;
      series.record(at, topics, channelStats);
    }
    const lookupds = this.cluster?.lookupds ?? [];
    const ofNodes = failures.filter(({ address }) => !lookupds.includes(address));
    this.nodes = nodeRows({ ...reading, failures: ofNodes }, this.nodes, readers);
    const rows = {
      at,
      fleet,
      ...summarise(at, topics, owners, series, readers),
      nodes: this.nodes,
      lookupds: lookupds.map((address) => ({
        address,
        trouble: failures.find((failure) => failure.address === address)?.message,
      })),
    };
    const topicStats = topics.filter(({ topic_name }) => !owners.has(topic_name));
    const findings = diagnose({ ...rows, topicStats, channelStats, pointsOf: (id) => series.points(id) });
    return { ...rows, findings };
  }

  private async readCluster(): Promise<NodeReading & { at: number }> {
    const { cluster } = this;
    if (!cluster) return { at: Date.now(), found: [], stats: [], failures: [], unlisted: [] };
    const { value: found, failures, unlisted } = await cluster.discover();
    const at = Date.now();
    const stats = await askEach(found, (node) => cluster.statsOf(node));
    return { at, found, unlisted, stats: stats.value, failures: [...failures, ...stats.failures] };
  }
}
