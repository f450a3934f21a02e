import { onTestFinished, vi } from 'vitest';
import { summariseReaders } from '../../src/operations/fleet/readers.js';
import { Observer } from '../../src/operations/diagnosis/observer.js';
import { locateTopics, statsSchema } from '../../src/operations/stats.js';
import { readerStatus } from '../support/reader-status.js';

export const topicsOf = (topics, index) =>
  locateTopics(statsSchema.parse({ health: 'OK', topics }), `n${index}`, '');

/** One node's topics. */
export const clicks = (channel) => [
  { topic_name: 'clicks', channels: [{ channel_name: 'count', client_count: 1, ...channel }] },
];

/** The report of an instance that has one reader. */
export const instance = (status, activity, more) => ({
  hostname: 'web-1',
  startedAt: 0,
  readers: [readerStatus('clicks/count', { connections: ['n0:4150'], ...status })],
  rates: { 'clicks/count': { rate: 10, failureRate: 0, ...activity } },
  ...more,
});

/** The last of readings at those seconds. `at(second)` gives each node's topics, and `instances` may be such a function too. */
export async function observe(
  at,
  instances = [],
  seconds = [0, 10, 20, 30, 40, 50, 60, 70],
  more = () => ({}),
) {
  const start = Date.now();
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  let nodes, now, snapshot;
  const node = (_, index) => ({
    index,
    address: `n${index}`,
    tcpAddress: `n${index}:4150`,
    remote_addresses: [],
    topics: [],
  });
  const cluster = {
    lookupds: [],
    discover: async () => ({ value: nodes.map(node), failures: [], unlisted: [] }),
    statsOf: async (node) => ({ node, health: 'OK', topics: topicsOf(nodes[node.index], node.index) }),
  };
  const observer = new Observer(cluster, {
    read: async () => ({
      ...{
        absent: [],
        toggles: [],
        throttles: [],
        ramps: [],
        disabledKeys: [],
        outboxes: [],
        filling: false,
      },
      readers: summariseReaders(
        typeof instances === 'function' ? instances(now) : instances,
        [],
        more(now)?.disabledKeys,
      ),
      ...more(now),
    }),
  });
  for (const second of seconds) {
    vi.setSystemTime(start + second * 1000);
    now = second;
    nodes = at(second);
    snapshot = await observer.read();
  }
  const said = snapshot.findings.map(
    ({ severity, name, title, why }) => `${severity} ${name} ${title}: ${why}`,
  );
  return { ...snapshot, said };
}
