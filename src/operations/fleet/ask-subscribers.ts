import type { AskSubscribers } from './subscribers.js';
import { messageOf } from '../../errors.js';
import { formatAddress, parseHostPort } from '../../formats/address.js';
import { Cluster, type ClusterOptions, type NodeStats } from '../cluster.js';
import type { ClusterNode } from '../nodes.js';
import { ClusterUnreachable, type Failure, type Report } from '../report.js';

/** Asks the nodes that `options` lead to, and then any others that instances say they are connected to. */
export function askSubscribersOf(options: ClusterOptions): AskSubscribers {
  const named = Boolean(options.lookupdHttpAddress?.length || options.nsqdHttpAddress?.length);
  return async (readers, connections) => {
    const topics = new Set(readers.map((id) => id.split('/')[0]));
    const topic = topics.size === 1 ? [...topics][0] : undefined;
    const first = await ask(options, topic);
    // An unknown address may be a named node that failed, so unknown ones are dialled only if all named nodes answered.
    const more = named && first.failures.length > 0 ? [] : unseen(connections, first.value);
    const nsqdTcpAddress = more.filter((address) => !options.nsqdTcpAddress?.includes(address));
    const second = await ask(
      { ...options, lookupdHttpAddress: [], nsqdHttpAddress: [], nsqdTcpAddress },
      topic,
    );
    const nodes = [
      ...new Map([...second.value, ...first.value].map((each) => [idOf(each.node), each])).values(),
    ];
    const subscribers = nodes.flatMap(({ node, topics }) =>
      topics
        .flatMap(({ channels }) => channels)
        .flatMap(({ topic_name, channel_name, clients }) =>
          clients.map((client) => ({
            reader: `${topic_name}/${channel_name}`,
            node: node.tcpAddress,
            hostname: client.hostname,
            userAgent: client.user_agent,
            remoteAddress: client.remote_address,
          })),
        )
        .filter(({ reader }) => readers.includes(reader)),
    );
    return {
      subscribers,
      answered: nodes.length,
      named,
      failures: [...first.failures, ...second.failures].map(
        ({ address, message }) => `${address} ${message}`,
      ),
      unseen: unseen(unseen(connections, first.value), second.value),
    };
  };
}

async function ask(options: ClusterOptions, topic: string | undefined): Promise<Report<NodeStats[]>> {
  try {
    return await new Cluster(options).statsByNode({ topic, clients: true });
  } catch (error) {
    const failures: Failure[] =
      error instanceof ClusterUnreachable ? error.failures : [{ address: 'nsqd', message: messageOf(error) }];
    return { value: [], failures };
  }
}

/** The addresses with no answer. Instances may know a directly given node by another host, so its port is a match. */
function unseen(addresses: string[], answers: NodeStats[]): string[] {
  const spare = new Set(answers.map(({ node }) => node));
  const unmatched = addresses.filter((address) => {
    const known = answers.find(({ node }) => node.tcpAddress === address || broadcastOf(node) === address);
    if (known) spare.delete(known.node);
    return !known;
  });
  return unmatched.filter((address) => {
    const port = parseHostPort(address)?.port;
    const alias = [...spare].find((node) => node.remote_addresses.length === 0 && node.tcp_port === port);
    return !(alias && spare.delete(alias));
  });
}

function broadcastOf(node: ClusterNode): string {
  return formatAddress({ host: node.broadcast_address, port: node.tcp_port });
}

function idOf(node: ClusterNode): string {
  return `${node.hostname} ${broadcastOf(node)}`;
}
